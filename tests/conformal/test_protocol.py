"""Intervals and sets as scikit-learn estimators: the checks, routing, threads and saving."""

import copy
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
import sklearn
import skops.io
from cases import classifier, forest
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)
from tables import make_table

from maxrm.conformal import IntervalRegressor, SetClassifier
from maxrm.exceptions import FewTreesWarning
from maxrm.metrics import make_max_risk_scorer

TABLE, AMOUNTS, ENV = make_table(200)
LABELS = make_table(200, n_classes=3)[1]
FRESH, _, FRESH_ENV = make_table(200, seed=1)
NUMBERS = np.random.default_rng(0).normal(size=(200, 2))

SMALL = {"n_estimators": 20, "min_samples_leaf": 5}
OURS = [
    IntervalRegressor(forest(**SMALL), random_state=0),
    SetClassifier(classifier(**SMALL), random_state=0),
]
# The checks know nothing of env, and some have too few rows for a split.
with_toy_data = pytest.mark.filterwarnings("ignore::maxrm.exceptions.MaxRMWarning")


def targets(model):
    return LABELS if isinstance(model, SetClassifier) else AMOUNTS


def regions(model, X, **options):
    is_sets = isinstance(model, SetClassifier)
    return (model.predict_set if is_sets else model.predict_interval)(X, **options)


@pytest.fixture(scope="module", params=OURS, ids=["intervals", "sets"])
def fitted(request):
    return clone(request.param).fit(TABLE, targets(request.param), env=ENV)


# A bootstrap of weighted rows is not one of repeated rows.
AS_FOR_THE_FORESTS = {
    "check_sample_weight_equivalence_on_dense_data": "bootstrap",
    "check_sample_weight_equivalence_on_sparse_data": "bootstrap",
}


@with_toy_data
@parametrize_with_checks(OURS, expected_failed_checks=lambda model: AS_FOR_THE_FORESTS)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@with_toy_data
@pytest.mark.parametrize("model", OURS)
def test_column_names(model):
    check_dataframe_column_names_consistency(type(model).__name__, model)


def test_routing_brings_env_weights_and_clusters():
    metadata = {"env": ENV, "sample_weight": 1 + np.arange(200) % 3, "cluster": np.arange(200) // 2}
    train, test = np.arange(150), np.arange(150, 200)
    with sklearn.config_context(enable_metadata_routing=True):
        model = clone(OURS[0]).set_fit_request(sample_weight=True)
        result = cross_validate(
            make_pipeline(model),
            TABLE,
            AMOUNTS,
            cv=[(train, test)],
            scoring=make_max_risk_scorer(),
            params=metadata,
            return_estimator=True,
        )
    model.fit(TABLE[:150], AMOUNTS[:150], **{name: each[:150] for name, each in metadata.items()})
    assert_array_equal(regions(result["estimator"][0][-1], TABLE), regions(model, TABLE))


def test_threads_change_nothing(fitted):
    def refit(n_jobs):
        return regions(clone(fitted).set_params(n_jobs=n_jobs).fit(TABLE, y, env=ENV), TABLE)

    y, filters = targets(fitted), list(warnings.filters)
    with ThreadPoolExecutor(3) as pool:
        for found in pool.map(refit, [1, 2, 3]):
            assert_array_equal(found, regions(fitted, TABLE))
    assert warnings.filters == filters


@pytest.mark.parametrize("model", [IntervalRegressor(Ridge()), SetClassifier(LogisticRegression())])
def test_folds_on_threads_change_nothing(model):
    model = clone(model).set_params(random_state=0)
    expected = model.fit(NUMBERS, targets(model), env=ENV).thresholds_
    with joblib.parallel_config(backend="threading"):
        model.set_params(n_jobs=2).fit(NUMBERS, targets(model), env=ENV)
    assert_array_equal(model.thresholds_, expected)


def test_a_warning_of_the_estimator_is_given_once():
    with pytest.warns(FewTreesWarning, match="never out of bag") as caught:
        model = IntervalRegressor(forest(), random_state=0).fit(TABLE, AMOUNTS, env=ENV)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert np.isfinite(model.predict_interval(TABLE)).all()


def test_every_way_of_saving_keeps_the_model_whole(fitted, tmp_path):
    joblib.dump(fitted, tmp_path / "model")
    trusted = [
        f"maxrm.conformal.{type(fitted).__name__}",
        f"maxrm.{type(fitted.estimator).__name__}",
    ]
    for loaded in (
        pickle.loads(pickle.dumps(fitted)),
        joblib.load(tmp_path / "model", mmap_mode="r"),
        skops.io.loads(skops.io.dumps(fitted), trusted=trusted),
    ):
        for options in ({}, {"env": ENV, "coverage": 0.7}):
            assert_array_equal(regions(loaded, TABLE, **options), regions(fitted, TABLE, **options))
        recalibrated = (
            each.calibrate(FRESH, targets(fitted), env=FRESH_ENV)
            for each in (loaded, copy.copy(fitted))
        )
        assert_array_equal(*(each.thresholds_ for each in recalibrated))
        with pytest.raises(ValueError, match="were in fit"):
            loaded.calibrate(TABLE, targets(fitted), env=ENV)
    assert b"conformal._" not in pickle.dumps(fitted)


def load(model, state):
    type(model).__new__(type(model)).__setstate__(state)


def damaged_scores(name, change):
    def damage(thresholds):
        thresholds = copy.deepcopy(thresholds)
        arrays = thresholds["fitted"]["by_env"]
        arrays[name] = change(arrays[name])
        return thresholds

    return damage


@pytest.mark.parametrize(
    ("key", "damage"),
    [
        ("estimator_", lambda value: None),
        ("envs_", lambda value: value[1:]),
        ("_has_labels", lambda value: None),
        ("_fitted_envs", lambda value: 3),
        ("_reads_X", lambda value: None),
        ("_seen", lambda value: value | {"recurring": 2.0}),
        ("_thresholds", lambda value: None),
        ("_thresholds", lambda value: value | {"place_in_fit": value["place_in_fit"] + 1}),
        ("_thresholds", lambda value: value | {"new_levels": [{"position": 99}]}),
        ("_thresholds", damaged_scores("scores", lambda scores: scores[1:])),
        ("_thresholds", damaged_scores("scores", lambda scores: scores[::-1])),
        ("_thresholds", damaged_scores("scores", lambda scores: scores * np.nan)),
        ("_thresholds", damaged_scores("coverages", lambda coverages: coverages + 1)),
        ("_thresholds", damaged_scores("starts", lambda starts: starts[::-1])),
    ],
)
def test_damaged_scores_are_refused(fitted, key, damage):
    state = fitted.__getstate__()
    with pytest.raises(ValueError, match="The saved model is damaged"):
        load(fitted, state | {key: damage(state[key])})


def test_a_damaged_scale_or_list_of_classes_is_refused(fitted):
    state = fitted.__getstate__()
    if isinstance(fitted, SetClassifier):
        changes = [{"classes_": state["classes_"][::-1]}]
    else:
        scale, trees = state["_scale"], state["_scale"]["trees"]
        parts = [{"floor": 0.0}, {"shape": None}, {"n_features": 1}, {"trees": None}]
        parts.append({"shape": scale["shape"] | {"reach": -scale["shape"]["reach"]}})
        parts.append({"trees": trees | {"feature": trees["feature"] + 99}})
        changes = [
            {"_scale": None},
            {"_lower_limit": 1.0},
            *({"_scale": scale | part} for part in parts),
        ]
    for change in changes:
        with pytest.raises(ValueError, match="The saved model is damaged"):
            load(fitted, state | change)
