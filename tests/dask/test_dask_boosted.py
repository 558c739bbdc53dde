"""The boosted estimators in maxrm.dask.fit, on the local scheduler, beside the fit in memory."""

import pickle
import warnings
from dataclasses import replace
from itertools import pairwise

import dask
import numpy as np
import pandas as pd
import pytest
from cases import assert_same_model, boosted, boosted_classifier, forest
from numpy.testing import assert_allclose, assert_array_equal
from partitions import as_arrays, as_frame, cut
from scipy import sparse
from sklearn.base import clone

import maxrm.dask
from maxrm import MaxRMBoostedForestRegressor
from maxrm.dask._running import Runner
from maxrm.dask.boosting.pairwise import PairwiseSum, Subtotal
from maxrm.dask.boosting.sample import draw_sample
from maxrm.dask.survey.dataset import Dataset
from maxrm.dask.survey.labels import read_clusters
from maxrm.exceptions import (
    IdentifierWarning,
    OutlierWarning,
    SerialErrorsWarning,
    SmallEnvironmentWarning,
)
from maxrm.losses import Quantile
from maxrm.metrics import max_risk

N = 3000
ENDS = 1, 1, 1800, 2950  # the partitions are uneven, and one is empty


@pytest.fixture(autouse=True)
def local_scheduler():
    with dask.config.set(scheduler="sync"):
        yield


def make_table(seed, n_rows=N):
    """Sorted by environment. The smallest disagrees with the others on a slope."""
    rng = np.random.default_rng(seed)
    env = np.sort(rng.choice([*"abc"], n_rows, p=[0.7, 0.2, 0.1]))
    x, z, town = rng.normal(size=n_rows), rng.normal(size=n_rows), rng.integers(6, size=n_rows)
    score = np.where(env == "c", -0.5, 0.5) * x + np.sin(2 * z) / 2 + (town % 3 - 1) / 2
    table = pd.DataFrame({"x": x, "z": np.where(rng.random(n_rows) < 0.1, np.nan, z)})
    return table.assign(
        town=[f"town {each}" for each in town],
        env=env,
        shift=rng.choice(["day", "night"], n_rows),
        weight=rng.integers(3, size=n_rows) * 1e-3,
        amount=score + rng.normal(size=n_rows) / 2,
        count=rng.poisson(np.exp(score)),
        cost=rng.gamma(3, np.exp(score)),
        flag=score + rng.logistic(size=n_rows) / 2 > 0,
        grade=np.array([*"pqr"])[np.digitize(score + rng.normal(size=n_rows) / 2, [-0.4, 0.4])],
    )


TRAIN, TEST = make_table(0), make_table(1, 12_000)
FEATURES = ["x", "z", "town"]


def fit(model, table, target, env="env", features=FEATURES, **others):
    """``others`` name the columns that the further arguments take."""
    arguments = table[features], table[target]
    options = {name: table[column] for name, column in ({"env": env} | others).items()}
    if isinstance(table, pd.DataFrame):
        return model.fit(*arguments, **options)
    return maxrm.dask.fit(model, *arguments, **options)


def worst_loss(model, target):
    X, y, env = TEST[FEATURES], TEST[target], TEST["env"]
    if hasattr(model, "classes_"):
        return max_risk(y, model.predict_proba(X), env=env, risk="log_loss", classes=model.classes_)
    return 1 - model.score(X, y, env=env)


@pytest.mark.parametrize(
    ("model", "target", "env"),
    [
        (boosted(), "amount", "env"),
        (boosted(risk="regret", robustness=1), "amount", "env"),
        (boosted(risk="nrw", robustness=0.5), "amount", "env"),
        (boosted(risk=Quantile(0.8)), "amount", "env"),
        (boosted(risk="poisson"), "count", "env"),
        (boosted(risk="gamma", balance=False), "cost", "env"),
        (boosted(overlap=True), "amount", ["env", "shift"]),
        (boosted(), "amount", ["env", "shift"]),
        (boosted_classifier(), "flag", "env"),
        (boosted_classifier(by_class=True, overlap=True), "grade", ["env", "shift"]),
    ],
)
def test_the_model_is_as_good_as_that_in_memory(model, target, env):
    model.set_params(max_rounds=20)
    expected = fit(clone(model), TRAIN, target, env, sample_weight="weight")
    found = fit(model, cut(TRAIN, *ENDS), target, env, sample_weight="weight")
    assert found.envs_.tolist() == expected.envs_.tolist()
    assert_allclose(found.oob_risks_, expected.oob_risks_, rtol=0.2, atol=0.06)
    assert_allclose(found.plain_.oob_risks_, expected.plain_.oob_risks_, rtol=0.1, atol=0.04)
    assert worst_loss(found, target) < 1.1 * worst_loss(expected, target)
    assert worst_loss(found.plain_, target) < 1.1 * worst_loss(expected.plain_, target)


def test_the_result_is_an_ordinary_estimator_without_rows():
    model = fit(boosted(max_rounds=20), TRAIN, "amount")
    before = set(vars(model))
    fit(model, cut(TRAIN, *ENDS), "amount")
    assert before - set(vars(model)) == {"oob_prediction_", "cluster_"}
    assert not hasattr(model.plain_, "oob_prediction_")
    assert_allclose(model.tradeoff_.worst["robust"], model.oob_risks_.max())
    worst, plain = (
        max_risk(TEST["amount"], each.predict(TEST[FEATURES]), env=TEST["env"])
        for each in (model, model.plain_)
    )
    assert worst < 0.7 * plain
    loaded = pickle.loads(pickle.dumps(model))
    assert_array_equal(loaded.predict(TEST[FEATURES]), model.predict(TEST[FEATURES]))


def test_balance_and_monotone_constraints_hold_on_all_rows():
    model = boosted(risk="poisson", monotonic_cst={"z": 1}, max_rounds=20)
    fit(model, cut(TRAIN, *ENDS), "count", sample_weight="weight")
    errors = model.predict(TRAIN[FEATURES]) - TRAIN["count"]
    assert abs(np.average(errors, weights=TRAIN["weight"])) < 1e-6
    by_z = [model.predict(TEST[FEATURES][:50].assign(z=z)) for z in np.linspace(-3, 3, 40)]
    assert np.diff(by_z, axis=0).min() >= 0 < np.ptp(by_z, axis=0).min()


@pytest.mark.parametrize("layout", [sparse.csr_matrix, sparse.csc_array, sparse.coo_matrix])
@pytest.mark.parametrize("declared", [None, [2]])
def test_sparse_chunks_give_the_model_of_dense_ones(layout, declared):
    dense = np.c_[TRAIN["x"].clip(0), TRAIN["z"].clip(0), TRAIN["count"] % 3]
    columns = (TRAIN[name].to_numpy() for name in ("amount", "weight"))
    X, y, weight, env = as_arrays([1000, 2000], dense, *columns, np.arange(N) // 2000)
    model = boosted(max_rounds=4, categorical_features=declared)
    found, expected = (
        maxrm.dask.fit(clone(model), each, y, env=env, sample_weight=weight)
        for each in (X.map_blocks(layout), X)
    )
    assert_same_model(found, expected)


class SmallShards(MaxRMBoostedForestRegressor):
    def _make_plan(self, *arguments):
        return replace(super()._make_plan(*arguments), shard_rows=300)


def test_threads_do_not_change_the_model():
    models = [SmallShards(max_rounds=6, n_jobs=n_jobs, random_state=0) for n_jobs in (1, 3)]
    assert_same_model(*(fit(model, cut(TRAIN, *ENDS), "amount") for model in models))


def test_the_order_of_additions_does_not_depend_on_the_holders():
    def total(ends):
        whole = PairwiseSum()
        for start, end in pairwise([0, *ends, 23]):
            own = PairwiseSum()
            for number in range(start, end):
                own.add(Subtotal(number, 1, Formula(number)))
            assert len(own.subtotals) <= 7
            for subtotal in own.subtotals:
                whole.add(subtotal)
        return whole.total()

    class Formula(str):
        def __add__(self, other):
            return Formula(f"({self} {other})")

    assert total([]).replace("(", "").replace(")", "").split() == [*map(str, range(23))]
    assert {total(ends) for ends in ([1], [7, 7, 9], [3, 16, 22], range(23))} == {total([])}


def test_the_sample_has_every_rare_kind_of_row():
    rng, n_rows = np.random.default_rng(0), 1_000_000
    X, y, env, weight = np.zeros((n_rows, 1)), np.zeros(n_rows), np.zeros(n_rows), np.ones(n_rows)
    rare = rng.choice(n_rows, (4, 8), replace=False)
    X[rare[0]], y[rare[1]], env[rare[2]], weight[rare[3]] = np.nan, rng.random(8), 1, 1e4
    arrays = as_arrays([300_000, 700_000], X, y, env, weight)
    arguments = dict(zip(("X", "y", "env", "sample_weight"), arrays, strict=True), cluster=None)
    with warnings.catch_warnings(action="ignore", category=OutlierWarning):
        dataset = Dataset.read(boosted()._expectations(), Runner(), **arguments)
    sample = draw_sample(dataset, None, 0, Runner())
    assert np.isin(rare, sample.block.number).all() and len(sample.chance) < n_rows / 4
    assert_allclose(np.sum(sample.block.weight / sample.chance), weight.sum() / 2**13, rtol=0.01)


def test_rows_outside_the_sample_are_fitted_and_judged():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300_000, 1))
    y = np.abs(X[:, 0]) + rng.normal(size=len(X))
    model = boosted(max_rounds=10, balance=True, robustness=0)
    prediction = maxrm.dask.fit(model, *as_arrays([100_000, 200_000], X, y), env=None).predict(X)
    assert_allclose(prediction.mean(), y.mean())
    assert_allclose(model.oob_risks_, np.mean((prediction - y) ** 2), rtol=0.005)
    assert model.oob_risks_[0] < 1.05


def visits(n_patients=150, n_visits=12):
    """y is noise that a patient's visits share, and the patients lie across the partitions."""
    rng = np.random.default_rng(0)
    patient = np.tile(np.arange(n_patients), n_visits)
    x, y, z = rng.normal(size=(3, n_patients))[:, patient]
    table = pd.DataFrame({"x": x, "y": y, "z": z, "patient": [f"id {each}" for each in patient]})
    return table.assign(env=patient % 2, row=range(len(y)))


def test_clusters_stay_in_one_fold_across_partitions():
    table = visits()
    table["y"] += np.random.default_rng(1).normal(size=len(table)) / 10
    data, model = cut(table, 500, 700), boosted(max_rounds=30)
    assert fit(model, data, "y", features=["x", "patient"]).oob_risks_.max() < 0.1
    with pytest.warns(IdentifierWarning, match="patient"):
        fit(model, data, "y", features=["x", "patient"], cluster="patient")
    assert model.oob_risks_.min() > 0.6


def test_copies_stay_in_one_fold_by_themselves():
    """y is pure noise, so an honest risk is about its variance."""
    table = visits(200, 8)
    model = fit(boosted(max_rounds=30), cut(table, 500, 700), "y", features=["x", "z", "row"])
    assert (model.oob_risks_ > 0.9 * table.groupby("env")["y"].var()).all()


def test_a_cluster_is_known_however_a_partition_holds_its_label():
    def keys(*labels, **options):
        return read_clusters(pd.Series(labels, **options)).tolist()

    assert keys(7, 3) == keys(7.0, 3.0, 0.5)[:2] == keys(7, 3, dtype="category")
    assert keys("Lung", "skin") == keys("eye", " lung", "SKIN", dtype="string")[1:]
    assert len({*keys(2**60, 2**60 + 1), *keys("lung", "skin"), *keys(0.5, 0.25)}) == 6


@pytest.mark.parametrize("n_doses", [5, 12])
def test_a_table_of_counts_is_fitted_on_its_observations(n_doses):
    dose = np.arange(n_doses)
    chance = np.where(dose % 2, 0.8, 0.3) - 0.01 * dose
    n_cured = np.random.default_rng(0).binomial(500, chance)
    table = pd.DataFrame({"dose": np.tile(dose, 2), "flag": np.repeat([True, False], n_doses)})
    table = table.assign(env="a", count=np.append(n_cured, 500 - n_cured))
    model = boosted_classifier(max_rounds=60)
    fit(model, cut(table, 3), "flag", features=["dose"], sample_weight="count")
    assert_allclose(model.predict_proba(table[["dose"]][:n_doses])[:, 1], chance, atol=0.07)


def test_a_table_of_counts_keeps_levels_that_have_one_row_for_each_outcome():
    rng = np.random.default_rng(0)
    shops, chance = [f"shop {number}" for number in range(30)], rng.uniform(0.1, 0.9, 30)
    n_sold = rng.binomial(500, chance)
    table = pd.DataFrame({"shop": shops * 2, "flag": np.repeat([True, False], 30), "env": "a"})
    table["count"] = np.append(n_sold, 500 - n_sold)
    model = boosted_classifier(max_rounds=60)
    fit(model, cut(table, 7), "flag", features=["shop"], sample_weight="count")
    assert_allclose(model.predict_proba(table[["shop"]][:30])[:, 1], n_sold / 500, atol=0.03)


def test_few_clusters():
    data = cut(TRAIN.assign(one="all"), *ENDS)
    with pytest.warns(SmallEnvironmentWarning, match="one cluster each"):
        assert fit(boosted(max_rounds=5), data, "amount", cluster="env").chains_[0]["n_folds"] == 3
    assert fit(boosted(max_rounds=5), data, "amount", cluster="one").chains_[0]["n_folds"] > 3


def test_folds_follow_time_when_errors_do():
    rng = np.random.default_rng(0)
    day = np.repeat(np.arange(300), 10)
    table = pd.DataFrame({"date": pd.Timestamp("2020-01-01", tz="UTC") + pd.to_timedelta(day, "D")})
    table = table.assign(y=rng.normal(size=300)[day] + rng.normal(size=N) / 10, env=day % 2)
    model = fit(boosted(max_rounds=40), cut(table, *ENDS), "y", features=["date"])
    assert model.time_column_ == "date" and model.oob_risks_.min() > 0.7
    with pytest.warns(SerialErrorsWarning):
        fit(boosted(max_rounds=2), cut(table.assign(x=TRAIN["x"]), *ENDS), "y", features=["x"])


def test_a_partition_without_weight_is_left_out():
    pieces = TRAIN[:1000].assign(weight=0.0, amount=1e6), TRAIN[1000:]
    model = fit(boosted(max_rounds=10), as_frame(*pieces), "amount", sample_weight="weight")
    assert np.abs(model.predict(TEST[FEATURES])).max() < 5


def test_refusals_name_their_cause():
    data = cut(TRAIN, *ENDS)
    X, y, model = data[FEATURES], data["amount"], boosted(robustness=0)
    with pytest.raises(ValueError, match=r"'poisson'.*negative.*partition"):
        fit(boosted(risk="poisson"), data, "amount")
    with pytest.raises(ValueError, match="cluster for a forest"):
        fit(forest(), data, "amount", cluster="town")
    with pytest.raises(ValueError, match="region_rows is for forests"):
        maxrm.dask.fit(model, X, y, env=None, region_rows=100)
    with pytest.raises(ValueError, match="timeout must be"):
        maxrm.dask.fit(model, X, y, env=None, timeout=0)
    with pytest.raises(ValueError, match="two rows"):
        maxrm.dask.fit(model, X.partitions[0], y.partitions[0], env=None)
    with pytest.raises(ValueError, match="monotonic_cst names"):
        fit(model.set_params(monotonic_cst={"w": 1}), data, "amount")
    assert not hasattr(model, "n_features_in_")
