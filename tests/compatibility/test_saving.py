import copy
import io
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
import skops.io
from cases import assert_same_model, every_strategy, forest, make_data, tree
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from runtimes import assert_predicts_alike
from saved_models import (
    FOLDER,
    Relative,
    fit_baselines,
    fit_later_models,
    fit_models,
    fit_newer_models,
    observe,
    observe_levels,
)
from sklearn.base import clone

from maxrm._saving.format import FORMAT_VERSION
from maxrm.criterion import GlobalCriterion

X, Y, ENV = make_data(missing=0.1)
VERSIONS = sorted(int(path.stem.split("_")[1]) for path in FOLDER.glob("format_*.pickle"))


def through_pickle(model, path):
    return pickle.loads(pickle.dumps(model))


def through_joblib(model, path):
    joblib.dump(model, path, compress=3)
    return joblib.load(path)


def through_a_memory_map(model, path):
    joblib.dump(model, path)
    return joblib.load(path, mmap_mode="r")


def through_skops(model, path):
    skops.io.dump(model, path)
    trusted = ["maxrm.MaxRMForestRegressor", "maxrm.MaxRMTreeRegressor", "saved_models.Relative"]
    trusted += ["maxrm.baselines.MaggingRegressor", "maxrm.baselines.GroupDRORegressor"]
    trusted += ["maxrm.MaxRMForestClassifier", "maxrm.MaxRMTreeClassifier"]
    trusted += ["maxrm.MaxRMBoostedForestRegressor", "maxrm.MaxRMBoostedForestClassifier"]
    trusted += ["maxrm.conformal.IntervalRegressor", "maxrm.conformal.SetClassifier"]
    return skops.io.load(path, trusted=trusted)


ROUTES = [through_pickle, through_joblib, through_a_memory_map, through_skops]


@pytest.mark.parametrize("route", ROUTES)
def test_all_that_a_model_shows_survives(route, tmp_path):
    frame, models = fit_models()
    models["member"] = models["criterion"].estimators_[1]
    for name, model in models.items():
        loaded = route(model, tmp_path / name)
        assert_equal(observe(loaded, frame), observe(model, frame))
    assert loaded.criterion.power == 0.5


@pytest.fixture(scope="module")
def newer():
    return fit_newer_models() | fit_later_models()


@pytest.mark.parametrize("route", ROUTES)
def test_the_models_of_later_releases_survive(newer, route, tmp_path):
    for name, (model, rows) in newer.items():
        loaded = route(model, tmp_path / name)
        assert_equal(observe(loaded, rows), observe(model, rows))
        for parts in ("stages_", "chains_"):
            assert_equal(getattr(loaded, parts, None), getattr(model, parts, None))


@every_strategy
@pytest.mark.parametrize("route", ROUTES)
def test_every_strategy_survives_fitted_or_not(strategy, route, tmp_path):
    model = forest(strategy).fit(X, Y, env=ENV)
    loaded = route(model, tmp_path / "fitted")
    assert_array_equal(loaded.predict(X), model.predict(X))
    assert_array_equal(loaded.estimators_[-1].predict(X), model.estimators_[-1].predict(X))
    assert_same_model(route(forest(strategy), tmp_path / "new").fit(X, Y, env=ENV), model)


def assert_shows(model, rows, expected, look=observe):
    seen = look(model, rows)
    for name, value in expected.items():
        # Another platform may fuse a multiplication with an addition.
        compare = assert_allclose if value.dtype.kind == "f" else assert_array_equal
        compare(seen[name], value, err_msg=name)


def load_format(version):
    rows, content = pickle.loads((FOLDER / f"format_{version}.pickle").read_bytes())
    return pd.DataFrame(rows), content


@pytest.mark.parametrize("version", VERSIONS)
def test_models_of_every_format_still_load(version):
    frame, content = load_format(version)
    assert frame.isna().any(axis=None)
    for model, expected in content.values():
        assert_shows(model, frame, expected)
        assert clone(model).fit(X, Y, env=ENV).n_features_in_ == 3
    assert content["criterion"][0].criterion.power == 0.5


def test_a_model_of_format_1_gains_the_newer_parameters_at_their_defaults():
    for model, _ in load_format(1)[1].values():
        assert model.get_params().keys() == type(model)().get_params().keys()
        assert (model.leaf_model, model.categorical_features) == ("constant", None)


def load_newer(version):
    names = {2: ["newer"], 3: ["newer", "later", "boosted"]}.get(version, ["newer", "later"])
    files = [pickle.loads((FOLDER / f"{name}_{version}.pickle").read_bytes()) for name in names]
    return {name: entry for file in files for name, entry in file.items()}


@pytest.mark.parametrize("version", VERSIONS[1:])
def test_the_models_of_later_releases_still_load_from_every_format(version):
    for model, expected, rows in load_newer(version).values():
        assert_shows(model, pd.DataFrame(rows) if isinstance(rows, dict) else rows, expected)


def test_a_boosted_forest_of_format_2_has_no_chains_and_fits_none():
    model, expected, rows = load_newer(2)["boosted"]
    assert (model.max_rounds, model.chains_) == (0, [])
    assert clone(model).fit(X, Y, env=ENV).chains_ == []
    assert_shows(pickle.loads(pickle.dumps(model)), rows, expected)


@pytest.mark.parametrize(("version", "name"), [(2, "boosted"), (3, "dask"), (3, "wild value")])
def test_a_loaded_model_can_be_exported(version, name):
    model, _, rows = load_newer(version)[name]
    assert_predicts_alike(model, rows, n_evaluated=5, unit=10)


def load_levels(version):
    rows, content = pickle.loads((FOLDER / f"levels_{version}.pickle").read_bytes())
    return pd.DataFrame(rows), content


@pytest.mark.parametrize("version", VERSIONS[1:])
@pytest.mark.parametrize("route", ROUTES)
def test_rare_unseen_ordered_and_declared_levels_of_every_format_are_read_as_they_were(
    version, route, tmp_path
):
    rows, content = load_levels(version)
    assert {"Hamlet", "Isle 1"} < set(rows["city"])
    for name, (model, expected) in content.items():
        assert_shows(model, rows, expected, observe_levels)
        assert_shows(route(model, tmp_path / name), rows, expected, observe_levels)


def load_baselines(version):
    return pickle.loads((FOLDER / f"baselines_{version}.pickle").read_bytes())


@pytest.mark.parametrize("version", VERSIONS)
def test_baselines_of_every_format_still_load(version):
    rows, content = load_baselines(version)
    for model, expected in content.values():
        assert_allclose(model.predict(rows), expected)


@pytest.mark.parametrize("version", VERSIONS)
def test_criteria_searches_and_simulations_of_every_format_still_load(version):
    content = pickle.loads((FOLDER / f"companions_{version}.pickle").read_bytes())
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


@pytest.mark.parametrize("route", ROUTES)
def test_baselines_survive(route, tmp_path):
    rows, models = fit_baselines()
    for name, model in models.items():
        assert_array_equal(route(model, tmp_path / name).predict(rows), model.predict(rows))


def layout(value):
    if isinstance(value, dict):
        return {name: layout(item) for name, item in value.items()}
    return (value.dtype, value.ndim) if isinstance(value, np.ndarray) else type(value)


def test_the_state_changes_only_with_the_format_version(newer):
    saved = load_format(VERSIONS[-1])[1] | load_baselines(VERSIONS[-1])[1]
    saved |= load_newer(VERSIONS[-1])
    models = fit_models()[1] | fit_baselines()[1] | {name: each[0] for name, each in newer.items()}
    for name, model in models.items():
        assert layout(model.__getstate__()) == layout(saved[name][0].__getstate__())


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


def load(model, state):
    twin = type(model).__new__(type(model))
    twin.__setstate__(state)
    return twin


@pytest.mark.parametrize("make", [forest, tree])
def test_a_newer_format_is_refused(make, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("maxrm._saving.format.FORMAT_VERSION", FORMAT_VERSION + 1)
        saved = pickle.dumps(make().fit(X, Y, env=ENV))
    with pytest.raises(ValueError, match=f"format version {FORMAT_VERSION + 1}.*Upgrade"):
        pickle.loads(saved)


@pytest.mark.parametrize("make", [forest, tree])
@pytest.mark.parametrize(
    ("name", "place", "value", "message"),
    [
        ("child", 0, 2**31 - 1, "child index"),
        ("child", 0, 0, "child index"),
        ("child", 0, -2, "child index"),
        ("child", 0, 2, "child index"),
        ("feature", 0, 3, "feature index"),
        ("feature", 0, -1, "feature index"),
        ("threshold", 0, np.nan, "threshold"),
        ("value", -1, np.inf, "leaf value"),
        ("root", 0, -1, "nodes"),
        ("root", 1, 2**62, "nodes"),
    ],
)
def test_a_damaged_entry_is_refused(make, name, place, value, message):
    model = make().fit(X, Y, env=ENV)
    state = copy.deepcopy(model.__getstate__())
    state["_trees"][name][place] = value
    with pytest.raises(ValueError, match=f"damaged: .*{message}"):
        load(model, state)


@pytest.mark.parametrize(
    "damage",
    [
        lambda a: a[:-1],
        lambda a: a[:0],
        lambda a: a[None],
        lambda a: a.astype("c16"),
        lambda a: None,
    ],
    ids=["short", "empty", "nested", "retyped", "absent"],
)
@pytest.mark.parametrize("kind", ["constant", "classifier", "linear"])
def test_a_damaged_array_is_refused(damage, kind, newer):
    model = forest().fit(X, Y, env=ENV) if kind == "constant" else newer[kind][0]
    state = model.__getstate__()
    for name, array in state["_trees"].items():
        with pytest.raises(ValueError, match="damaged"):
            load(model, state | {"_trees": state["_trees"] | {name: damage(array)}})


@pytest.mark.parametrize(
    "name", ["_format_version", "_trees", "n_features_in_", "envs_", "estimator_weights_"]
)
def test_a_damaged_attribute_is_refused(name):
    model = forest().fit(X, Y, env=ENV)
    state = model.__getstate__()
    damaged = [state | {name: value} for value in (None, "1", 0, -(2**70), np.full(4, np.nan))]
    del state[name]
    for each in [*damaged, state]:
        with pytest.raises(ValueError, match="damaged"):
            load(model, each)


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        ("classifier", "label", 3),
        ("classifier", "label", -1),
        ("classifier", "n_labels", 0),
        ("classifier", "probability", np.nan),
        ("linear", "regressor_features", 4),
        ("linear", "regressor_spread", 0),
        ("linear", "coefficients", np.inf),
    ],
)
def test_a_damaged_leaf_is_refused(newer, kind, name, value):
    state = copy.deepcopy(newer[kind][0].__getstate__())
    state["_trees"][name][0] = value
    with pytest.raises(ValueError, match="damaged"):
        load(newer[kind][0], state)


def test_damaged_stages_are_refused(newer):
    model = newer["boosted"][0]
    state = model.__getstate__()
    saved = state["_model"]["stages"]
    changes = [{name: value} for name in saved for value in (None, [], [[]], [[{}]], np.nan)]
    changes += [{"forests": saved["forests"][:1]}, {"forests": saved["forests"][::-1]}]
    for damaged in [[], *(saved | change for change in changes)]:
        with pytest.raises(ValueError, match="damaged"):
            load(model, state | {"_model": state["_model"] | {"stages": damaged}})


def test_damaged_stages_of_format_2_are_refused(newer):
    model = newer["boosted"][0]
    state = model.__getstate__() | {"_format_version": 2}
    saved = state.pop("_model")["stages"] | {"intercept": 1.0}
    assert load(model, state | {"_stages": saved}).n_stages_ == 2
    changes = [{name: value} for name in saved for value in (None, [], [[{}]], np.nan)]
    for damaged in [None, *(saved | change for change in changes)]:
        with pytest.raises(ValueError, match="damaged"):
            load(model, state | {"_stages": damaged})


def test_a_model_from_a_machine_of_the_other_byte_order():
    model = forest().fit(X, Y, env=ENV)
    state = model.__getstate__()
    arrays = {name: a.astype(a.dtype.newbyteorder()) for name, a in state["_trees"].items()}
    assert_array_equal(load(model, state | {"_trees": arrays}).predict(X), model.predict(X))
