"""A model that is saved and loaded is the same model, and its state is plain data."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
import skops.io
from cases import assert_same_model, every_strategy, forest, make_data
from dateutil.tz import tzoffset
from numpy.testing import assert_array_equal, assert_equal
from saved_models import (
    Relative,
    booster,
    fit_models,
    observe,
)
from saving import ROUTES, load_file

from maxrm._saving.format import FORMAT_VERSION
from maxrm.criterion import GlobalCriterion

X, Y, ENV = make_data(missing=0.1)


@pytest.fixture(scope="module")
def models():
    return fit_models()


@pytest.mark.parametrize("route", ROUTES)
def test_all_that_a_model_shows_survives(models, route, tmp_path):
    for name, (model, rows) in models.items():
        loaded = route(model, tmp_path / name)
        assert_equal(observe(loaded, rows), observe(model, rows))
        for attribute in ("chains_", "cluster_", "regret_offsets_"):
            assert_equal(getattr(loaded, attribute, None), getattr(model, attribute, None))
        assert getattr(loaded, "tradeoff_", None) == getattr(model, "tradeoff_", None)
    assert route(models["criterion"][0], tmp_path / "again").criterion.power == 0.5


@every_strategy
@pytest.mark.parametrize("route", ROUTES)
def test_every_strategy_survives_fitted_or_not(strategy, route, tmp_path):
    model = forest(strategy).fit(X, Y, env=ENV)
    loaded = route(model, tmp_path / "fitted")
    assert_array_equal(loaded.predict(X), model.predict(X))
    assert_array_equal(loaded.estimators_[-1].predict(X), model.estimators_[-1].predict(X))
    assert_same_model(route(forest(strategy), tmp_path / "new").fit(X, Y, env=ENV), model)


def layout(value):
    if isinstance(value, dict):
        return {name: layout(item) for name, item in value.items()}
    return (value.dtype, value.ndim) if isinstance(value, np.ndarray) else type(value)


def test_the_state_changes_only_with_the_format_version(models):
    saved = load_file(f"models_{FORMAT_VERSION}")
    for name, (model, _) in models.items():
        assert layout(model.__getstate__()) == layout(saved[name][0].__getstate__()), name


@pytest.mark.parametrize("criterion", [None, Relative(1), GlobalCriterion()])
def test_a_pickle_names_only_paths_that_are_kept(criterion):
    named = set()

    class Reader(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(f"{module}.{name}")
            return super().find_class(module, name)

    model = forest(criterion=criterion).fit(X, Y, env=ENV)
    Reader(io.BytesIO(pickle.dumps([model, model.estimators_]))).load()
    assert {name for name in named if not name.startswith(("numpy.", "builtins."))} <= {
        "maxrm.MaxRMForestRegressor",
        "maxrm.MaxRMTreeRegressor",
        "maxrm.engine.criterion.GlobalCriterion",
        "saved_models.Relative",
    }


@every_strategy
def test_a_model_holds_no_training_rows(strategy):
    models = [forest(strategy, max_depth=2, min_samples_leaf=1) for _ in range(2)]
    for model, n_rows in zip(models, (300, 3000), strict=True):
        X, y, env = make_data(n_rows)
        model.fit(X, y + 20 * np.sign(X[:, 0]), env=env)
    small, large = (len(pickle.dumps(model)) for model in models)
    assert large < small + 2700  # less than a byte for each further row


@pytest.mark.parametrize("overlap", [False, True])
@pytest.mark.parametrize(
    "zone", ["Europe/Zurich", tzoffset("East", 3600)], ids=["zoneinfo", "dateutil"]
)
def test_skops_takes_a_booster_whose_environments_are_intervals_of_dates(overlap, zone):
    dates = pd.Series(pd.date_range("2021", periods=len(Y), tz=zone))
    env = pd.DataFrame({"season": pd.cut(dates, 2), "site": ENV})
    model = booster(risk="regret", overlap=overlap).fit(X, Y, env=env)
    saved = skops.io.dumps(model)
    loaded = skops.io.loads(saved, trusted=skops.io.get_untrusted_types(data=saved))
    assert (loaded.regret_offsets_, loaded.tradeoff_) == (model.regret_offsets_, model.tradeoff_)
    assert_array_equal(loaded.predict(X), model.predict(X))
