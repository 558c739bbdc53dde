"""The forests of maxrm.dask.fit. Most run on Dask's local scheduler, which is far quicker."""

import pickle
import subprocess
import sys
from dataclasses import replace

import dask
import numpy as np
import pytest
from cases import assert_same_model, classifier, forest
from numpy.testing import assert_allclose, assert_array_equal
from partitions import assert_optimal_leaves, fit_rows
from reference import Rows, make_rows
from scipy.stats import chisquare, poisson

from maxrm._forest.growth.row_draws import counts_by_row, uniform_by_row
from maxrm.dask.forest import bottoms, size, tops
from maxrm.exceptions import FewSplitsWarning, MaxRMWarning
from maxrm.export import to_text

ROWS = make_rows(1, 1500, shift=1.0, missing=0.05, weighted=True)
CLASSES = replace(ROWS, y=np.digitize(ROWS.y, np.quantile(ROWS.y, [0.3, 0.6])))
FOR_CLASSES = {"n_estimators": 1, "min_samples_leaf": 90}


@pytest.fixture(autouse=True)
def local_scheduler():
    with dask.config.set({"scheduler": "sync", "dataframe.shuffle.method": "tasks"}):
        yield


@pytest.fixture
def held(monkeypatch):
    """The number of rows that each task gets from a shuffle."""
    sizes = []
    for module in (bottoms, tops):

        def unpack(*args, original=module.unpack):
            rows = original(*args)
            sizes.append(len(rows.block))
            return rows

        monkeypatch.setattr(module, "unpack", unpack)
    return sizes


def plain(X, y):
    return Rows(X, y, np.arange(len(y)) % 2, np.ones(len(y)))


@pytest.mark.parametrize(
    "params",
    [
        {"risk": "nrw", "robustness": 0.7},
        {"strategy": "pooled", "max_samples": 2.0},
        {"solver": "clarabel", "bootstrap": False},
        {"max_samples": 0.6, "max_features": 1},
    ],
    ids=str,
)
def test_the_leaves_are_optimal(params, held):
    model = forest(n_estimators=1, min_samples_leaf=30, **params)
    assert_optimal_leaves(fit_rows(model, ROWS, [1000, 500], region_rows=1000), ROWS)
    assert max(held) <= 1000


@pytest.mark.parametrize(
    "params",
    [{"loss": "brier", "robustness": 0.5}, {"by_class": True}, {"strategy": "pooled"}],
    ids=str,
)
def test_the_leaves_of_classes_are_optimal(params):
    model = fit_rows(classifier(**FOR_CLASSES, **params), CLASSES, [1000, 500], region_rows=1000)
    assert_optimal_leaves(model, CLASSES)


@pytest.mark.parametrize(
    ("make", "rows"),
    [(forest, ROWS), (lambda **params: classifier(by_class=True, **params), CLASSES)],
    ids=["numbers", "classes"],
)
def test_one_region_without_draws_gives_the_ordinary_model(make, rows):
    params = {"n_estimators": 1, "bootstrap": False, "max_features": None, "min_samples_leaf": 60}
    params["min_risk_decrease"] = 0.002
    found, expected = fit_rows(make(**params), rows, [700, 800]), rows.fit(make(**params))
    assert vars(found).keys() == vars(expected).keys()
    assert found.envs_.tolist() == expected.envs_.tolist()
    assert found._columns == expected._columns
    for name, array in expected._trees.arrays.items():
        if name not in ("label", "probability"):  # a leaf may list its classes in another order
            assert_allclose(found._trees.arrays[name], array, atol=1e-9, err_msg=name, strict=True)
    method = "predict" if make is forest else "predict_proba"
    assert_allclose(getattr(found, method)(rows.X), getattr(expected, method)(rows.X), atol=1e-9)


def test_rows_without_weight_take_no_part():
    weight = np.where((np.arange(1500) < 500) | (np.arange(1500) % 7 == 0), 0, ROWS.weight)
    rows = replace(ROWS, weight=weight, y=np.where(weight > 0, ROWS.y, 1e9))
    model = fit_rows(forest(n_estimators=1, min_samples_leaf=30), rows, [500, 1000])
    used, (seed,) = np.flatnonzero(weight), model._bootstrap["seeds"].tolist()
    assert_optimal_leaves(model, rows, [np.repeat(used, counts_by_row(seed, used, 1.0))])
    with pytest.raises(AttributeError, match="rows of zero weight"):
        _ = model.estimators_samples_


def test_the_units_of_y_and_the_weights_change_nothing():
    def fit(y_unit, weight_unit):
        rows = replace(ROWS, y=ROWS.y * y_unit, weight=ROWS.weight * weight_unit)
        return fit_rows(forest(n_estimators=1), rows, [1000, 500]).predict(ROWS.X) / y_unit

    expected = fit(1, 1)
    assert_allclose(fit(2.0**900, 2.0**-900), expected, 1e-9)
    assert_allclose(fit(2.0**-900, 2.0**900), expected, 1e-9)


def test_trees_may_be_solved_in_batches(monkeypatch):
    expected = fit_rows(forest(n_estimators=5), ROWS)
    monkeypatch.setattr(bottoms, "_CELLS_PER_TASK", 1)
    assert_same_model(fit_rows(forest(n_estimators=5), ROWS), expected)
    assert len({sample.tobytes() for sample in expected.estimators_samples_}) == 5


def test_a_region_that_is_still_too_large_is_divided_again(held):
    rows = make_rows(0, 6000)
    model = fit_rows(forest(n_estimators=1, min_samples_leaf=20), rows, region_rows=600)
    assert max(held) <= 600 and sum(held) > 6000 + 2 * 600
    model.estimators_[0]._trees.check_parents()


def test_a_crowd_of_equal_rows_is_dealt_out_and_the_others_are_still_learnt(held):
    rng = np.random.default_rng(0)
    X = np.where(np.arange(5000)[:, None] % 25, [0, np.nan], rng.normal(size=(5000, 2)))
    rows = plain(X, np.sign(X[:, 0]) + 0.1 * rng.normal(size=5000))
    model = fit_rows(forest(n_estimators=1, min_samples_leaf=5), rows, region_rows=1000)
    assert max(held) <= 1000
    assert_optimal_leaves(model, rows)
    assert np.mean((model.predict(X) - rows.y)[::25] ** 2) < 0.1


def test_a_class_that_the_sample_misses_is_still_learnt(held):
    X = np.random.default_rng(0).random((8000, 1))
    y = 1.0 * (abs(X[:, 0] - 0.3) < 0.0002)
    model = forest("pooled", n_estimators=1, min_samples_leaf=1, bootstrap=False)
    assert_array_equal(fit_rows(model, plain(X, y), region_rows=1000).predict(X), y)
    assert y.any() and max(held) <= 1000


def test_the_depth_counts_from_the_top(held):
    model = fit_rows(forest(n_estimators=1, max_depth=1), ROWS, region_rows=400)
    assert model.estimators_[0].get_depth() == 1 and max(held) < 500
    assert_optimal_leaves(model, ROWS)


def test_a_handful_of_rows():
    rows = Rows(np.array([[0.0], [1.0]]), np.array([1.0, 3.0]), np.zeros(2), np.ones(2))
    with pytest.warns(FewSplitsWarning, match="Lower min_samples_leaf"):
        model = fit_rows(forest(n_estimators=40), rows, [1, 1])
    expected = np.mean([rows.y[sample].mean() for sample in model.estimators_samples_])
    assert_allclose(model.predict(rows.X), expected)


def test_the_size_is_said_before_it_exhausts_the_client(monkeypatch):
    model = fit_rows(forest(n_estimators=1), ROWS)
    n_bytes = sum(array.nbytes for array in model._trees.arrays.values())
    monkeypatch.setattr(size, "memory_limit", lambda: 4 * n_bytes)
    with (
        pytest.warns(MaxRMWarning, match="may take about .* Raise min_samples_leaf"),
        pytest.raises(MemoryError, match="would take about"),
    ):
        fit_rows(model.set_params(n_estimators=2), ROWS)
    assert len(model.estimators_) == 1


@pytest.mark.slow
def test_the_model_needs_no_dask(tmp_path):
    model = fit_rows(forest(n_estimators=1), ROWS, region_rows=1000)
    assert "<=" in to_text(model.estimators_[0])
    (tmp_path / "model").write_bytes(pickle.dumps(model))
    code = (
        "import pickle, sys; sys.modules['dask'] = sys.modules['distributed'] = None\n"
        "model = pickle.load(open(sys.argv[1], 'rb'))\n"
        "print(model.predict([[0, 0]])[0], model.estimators_samples_[0].sum())\n"
        "import maxrm.dask"
    )
    ran = subprocess.run([sys.executable, "-c", code, tmp_path / "model"], capture_output=True)
    expected = model.predict([[0, 0]])[0], model.estimators_samples_[0].sum()
    assert tuple(map(float, ran.stdout.split())) == expected
    assert b"Install maxrm's 'dask' extra" in ran.stderr


def test_draws_by_row_are_splitmix64_and_poisson():
    # The generator's published first outputs for the seed 1234567.
    published = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert uniform_by_row(1234567, np.arange(3)).tolist() == [(n >> 11) / 2**53 for n in published]
    counts = np.bincount(np.minimum(counts_by_row(1, np.arange(10**5) + 2**40, 0.7), 4))
    expected = np.append(poisson.pmf(range(4), 0.7), poisson.sf(3, 0.7))
    assert chisquare(counts, 10**5 * expected).pvalue > 0.01
