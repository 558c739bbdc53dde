"""The models that each release saved still load whole, and show what they showed then."""

import pickle

import numpy as np
import pytest
from cases import assert_same_model, forest, make_data
from numpy.testing import assert_allclose, assert_array_equal
from runtimes import assert_predicts_alike
from saved_models import (
    FOLDER,
    observe,
    observe_levels,
)
from saving import load_file, through_pickle, through_skops
from sklearn.base import clone

X, Y, ENV = make_data(missing=0.1)
FILES = [path.stem for path in sorted(FOLDER.glob("*.pickle"))]


def files(*kinds):
    return pytest.mark.parametrize("file", [name for name in FILES if name.startswith(kinds)])


def assert_shows(model, rows, expected, look=observe):
    seen = look(model, rows)
    for name, value in expected.items():
        # Another platform may fuse a multiplication with an addition.
        compare = assert_allclose if value.dtype.kind == "f" else assert_array_equal
        compare(seen[name], value, err_msg=name)


@files("format", "newer", "later", "boosted", "levels", "models")
@pytest.mark.parametrize("route", [through_pickle, through_skops])
def test_a_model_loads_and_can_be_saved_again(file, route, tmp_path):
    look = observe_levels if file.startswith("levels") else observe
    for name, (model, expected, rows) in load_file(file).items():
        assert_shows(model, rows, expected, look)
        assert_shows(route(model, tmp_path / name), rows, expected, look)


@files("format", "newer", "later", "boosted", "levels")
def test_a_loaded_model_has_the_present_parameters(file):
    for model, _, _ in load_file(file).values():
        assert model.get_params(deep=False).keys() == type(model)().get_params(deep=False).keys()
        assert "max_stages" not in vars(model)


@files("format")
def test_a_clone_of_a_loaded_forest_fits_as_a_new_one_does(file):
    for model, _, _ in load_file(file).values():
        params = model.get_params(deep=False)
        assert (params["leaf_model"], params["categorical_features"]) == ("constant", None)
        assert_same_model(clone(model).fit(X, Y, env=ENV), type(model)(**params).fit(X, Y, env=ENV))


@files("newer")
def test_a_clone_of_a_model_with_stages_fits_by_the_present_recipe(file):
    model = clone(load_file(file)["boosted"][0]).fit(X, Y, env=ENV)
    assert model.chains_ and not hasattr(model, "stages_")


def test_a_forest_with_out_of_bag_predictions_gains_its_clusters():
    assert load_file("format_1")["forest"][0].cluster_ is None
    model = load_file("newer_2")["classifier"][0]
    assert_array_equal(model.cluster_, np.arange(200) // 2)


@pytest.mark.parametrize(
    ("file", "name"), [("newer_2", "boosted"), ("later_3", "dask"), ("later_3", "wild value")]
)
def test_a_loaded_model_can_be_exported(file, name):
    model, _, rows = load_file(file)[name]
    assert_predicts_alike(model, rows, n_evaluated=5, unit=10)


@files("baselines")
def test_baselines_still_load(file):
    rows, content = pickle.loads((FOLDER / f"{file}.pickle").read_bytes())
    for model, expected in content.values():
        assert_allclose(model.predict(rows), expected)


@files("companions")
def test_criteria_searches_and_simulations_still_load(file):
    content = pickle.loads((FOLDER / f"{file}.pickle").read_bytes())
    for criterion, strategy in zip(
        content["criteria"], ["pooled", "posthoc", "local", "global"], strict=False
    ):
        expected = forest(strategy).fit(X, Y, env=ENV)
        assert_same_model(forest(criterion=criterion).fit(X, Y, env=ENV), expected)
    search, rows, predictions = content["search"]
    assert_allclose(search.predict(rows), predictions)
    assert search.cv_results_["params"][-1]["criterion"].power == 0.5
    assert clone(search.best_estimator_).fit(X, Y, env=ENV).n_features_in_ == 3
    for simulation, best in content["simulations"]:
        assert_allclose(simulation.oracle(simulation.X_test), best)
