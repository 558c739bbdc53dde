"""min_samples_leaf="auto", against separate fits of each size."""

import re

import numpy as np
import pytest

from maxrm import MaxRMForestRegressor, MaxRMTreeRegressor
from maxrm._forest.growth.config import STRATEGIES, make_config
from maxrm._forest.growth.settings import ForestSettings
from maxrm._forest.tuning import mixture
from maxrm._forest.tuning.leaf_size import leaf_sizes

SIZES = [30, 10, 3, 1]  # for 300 rows


def make_data(noise=0.5):
    rng = np.random.default_rng(0)
    env = np.repeat([0, 1], [180, 120])
    X = rng.uniform(-1, 1, (300, 2))
    return X, np.sin(3 * X[:, 0]) + 0.1 * env * X[:, 1] + rng.normal(0, noise, 300), env


def fit(data, min_samples_leaf="auto", **parameters):
    X, y, env = data
    model = MaxRMForestRegressor(30, min_samples_leaf=min_samples_leaf, random_state=0)
    return model.set_params(**parameters).fit(X, y, env=env)


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize(("risk", "robustness"), [("mse", 1), ("nrw", 0.5)])
def test_it_is_the_fit_of_the_best_size(strategy, risk, robustness, monkeypatch):
    data = X, _, _ = make_data()
    options = {"strategy": strategy, "risk": risk, "robustness": robustness, "oob_score": True}
    options["max_depth"] = 6

    def objective(model):
        risks = model.oob_risks_
        return robustness * risks.max() + (1 - robustness) * risks @ [0.6, 0.4]

    with monkeypatch.context() as patch:
        patch.setattr(mixture, "_REGROWTH", 0)  # "oob" chooses the size before it regrows
        size = min(SIZES, key=lambda size: objective(fit(data, size, **options)))
    best, auto = fit(data, size, **options), fit(data, **options)
    assert auto.min_samples_leaf == "auto"
    assert auto.min_samples_leaf_ == best.min_samples_leaf
    assert {tree.min_samples_leaf for tree in auto.estimators_} == {best.min_samples_leaf}
    np.testing.assert_array_equal(auto.predict(X), best.predict(X))
    np.testing.assert_array_equal(auto.oob_risks_, best.oob_risks_)


@pytest.mark.parametrize("strategy", ["posthoc", "oob"])
@pytest.mark.parametrize("risk", ["mse", "nrw", "regret"])
def test_noise_calls_for_larger_leaves(strategy, risk):
    assert fit(make_data(0.01), strategy=strategy, risk=risk).min_samples_leaf_ <= 3
    assert fit(make_data(3), strategy=strategy, risk=risk).min_samples_leaf_ >= 10


def test_regret_is_against_each_environments_best_size():
    data = make_data()

    def offsets(size):
        model = fit(data, size, risk="regret", oob_score=True)
        loss = (model.oob_prediction_ - data[1]) ** 2
        return np.bincount(data[2], loss) / np.bincount(data[2]) - model.oob_risks_

    np.testing.assert_allclose(offsets("auto"), np.min([offsets(size) for size in SIZES], axis=0))


@pytest.mark.parametrize(
    ("strategy", "n_rows", "expected"),
    [
        ("oob", 1, [3, 1]),
        ("oob", 300, SIZES),
        ("oob", 20_000, [300, 100, 30, 10, 3, 1]),
        ("oob", 1_000_000, [3000, 1000, 300, 100, 30, 10]),
        ("global", 20_000, [1000, 300, 100, 30, 10]),
    ],
)
def test_sizes_follow_the_rows(strategy, n_rows, expected):
    config = make_config(ForestSettings(strategy=strategy), n_rows, 1)
    assert leaf_sizes(config, n_rows) == expected


@pytest.mark.parametrize(("given", "rows"), [(7, 7), (1000, 1000), (0.05, 15)])
def test_a_given_size_is_reported_too(given, rows):
    assert fit(make_data(), given).min_samples_leaf_ == rows


@pytest.mark.parametrize(("strategy", "n_trees"), [("posthoc", "150"), ("oob", "180")])
def test_one_bar_counts_all_rounds(strategy, n_trees, capsys):
    fit(make_data(), strategy=strategy, verbose=1)
    counts = re.findall(r"(\d+)/(\d+) \[", capsys.readouterr().err)
    assert counts[-1] == (n_trees, n_trees)
    assert {total for _, total in counts} == {n_trees}


def test_few_trees_warn_at_the_callers_line():
    with pytest.warns(UserWarning, match="too few trees for min_samples_leaf='auto'") as caught:
        fit(make_data(), n_estimators=3)
    assert caught[0].filename == __file__


def test_it_needs_the_bootstrap():
    with pytest.raises(ValueError, match="min_samples_leaf='auto' does not go with bootstrap"):
        fit(make_data(), bootstrap=False)


@pytest.mark.parametrize(("name", "value"), [("strategy", "oob"), ("min_samples_leaf", "auto")])
def test_a_single_tree_refuses(name, value):
    X, y, env = make_data()
    with pytest.raises(ValueError, match=f"{name}='{value}' needs out-of-bag rows"):
        MaxRMTreeRegressor(**{name: value}).fit(X, y, env=env)
