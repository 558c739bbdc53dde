import datetime as dt
import pickle
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from functools import partial
from unicodedata import normalize

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
from cases import classifier
from sklearn.frozen import FrozenEstimator
from sklearn.inspection import permutation_importance
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import brier_score_loss, log_loss, zero_one_loss
from sklearn.model_selection import (
    GridSearchCV,
    TunedThresholdClassifierCV,
    cross_val_score,
    cross_validate,
)
from sklearn.pipeline import make_pipeline
from sklearn.svm import LinearSVC

from maxrm._data.read.spelling import spell
from maxrm.losses import Regret
from maxrm.metrics import env_risks, make_max_risk_scorer, max_risk, max_risk_permutation_test

rng = np.random.default_rng(0)
X, WEIGHT, ENV = rng.normal(size=(90, 2)), rng.uniform(size=90), np.tile([7, 3, 5], 30)
CODES, PROBA = rng.integers(3, size=90), rng.dirichlet([1, 1, 1], 90)
NAMES, DAYS = np.array(["ant", "bee", "cat"]), CODES.astype("M8[D]")
ZEROS = {3: 0.0, 5: 0.0, 7: 0.0}
every_risk = pytest.mark.parametrize("risk", ["log_loss", "brier", "error"])


def by_scikit_learn(risk, y, proba, labels, env=ENV, weight=WEIGHT):
    def one(rows):
        options = {"sample_weight": weight[rows]}
        if risk == "error":
            return zero_one_loss(y[rows], np.take(labels, proba[rows].argmax(axis=1)), **options)
        if risk == "brier":
            return brier_score_loss(
                y[rows], proba[rows], labels=labels, scale_by_half=False, **options
            )
        return log_loss(y[rows], proba[rows], labels=labels, **options)

    return {label: one(env == label) for label in np.unique(env).tolist()}


@pytest.fixture
def routing():
    with sklearn.config_context(enable_metadata_routing=True):
        yield


@every_risk
@pytest.mark.parametrize(
    "y",
    [
        CODES,
        5.0 * CODES - 5,
        NAMES[CODES].tolist(),
        pd.Categorical(NAMES[CODES], categories=["zebra", "cat", "bee", "ant"]),
        pl.Series(NAMES[CODES]),
        [dt.date(2020, 1, 1 + code) for code in CODES],
        [("a", code) for code in CODES.tolist()],
    ],
    ids=["codes", "floats", "text", "categorical", "polars", "dates", "tuples"],
)
def test_labels_of_any_type_give_scikit_learns_risks(risk, y):
    found = env_risks(y, PROBA, env=ENV, risk=risk, sample_weight=WEIGHT)
    assert found == pytest.approx(by_scikit_learn(risk, CODES, PROBA, [0, 1, 2]))


@every_risk
@pytest.mark.parametrize("labels", [[0, 1], [-1, 1], [False, True], ["no", "yes"]])
def test_one_column_is_the_second_of_two_classes(risk, labels):
    y, second = np.take(labels, CODES % 2), PROBA[:, 0]
    expected = by_scikit_learn(risk, CODES % 2, np.c_[1 - second, second], [0, 1])
    for y_pred in (second, second[:, None], pd.Series(second), np.c_[1 - second, second]):
        found = env_risks(y, y_pred, env=ENV, risk=risk, sample_weight=WEIGHT)
        assert found == pytest.approx(expected)


@pytest.mark.parametrize("labels", [NAMES, np.array([1.0, 2.0, 5.0]), np.array([4, 5, 6])])
def test_the_error_takes_predicted_labels(labels):
    y, predicted = labels[CODES], labels[PROBA[:, 1:].argmax(axis=1)]
    expected = {label: np.mean((y != predicted)[label == ENV]) for label in (3, 5, 7)}
    assert env_risks(y, predicted, env=ENV, risk="error") == pytest.approx(expected)


@every_risk
def test_classes_name_the_columns_when_one_is_absent(risk):
    y = NAMES[CODES // 2 * 2]
    with pytest.raises(ValueError, match=r"3 classes, but y_true has 2.*classes=model.classes_"):
        max_risk(y, PROBA, env=ENV, risk=risk)
    options = {"env": ENV, "risk": risk, "sample_weight": WEIGHT}
    expected = pytest.approx(by_scikit_learn(risk, y, PROBA, NAMES))
    assert env_risks(y, PROBA, classes=NAMES, **options) == expected
    assert env_risks(y, PROBA[:, ::-1], classes=NAMES[::-1], **options) == expected


@every_risk
@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize("labels", [NAMES, np.array([0, 1, 2]), np.array([2.0, 5.0, 10.0])])
def test_a_frame_of_probabilities_is_read_by_its_names(risk, make, labels):
    frame = make({spell(labels[at]): PROBA[:, at] for at in (2, 0, 1)})
    found = env_risks(labels[CODES], frame, env=ENV, risk=risk, sample_weight=WEIGHT)
    assert found == pytest.approx(by_scikit_learn(risk, CODES, PROBA, [0, 1, 2]))


def test_the_column_numbers_of_a_frame_name_no_classes():
    options = {"env": ENV, "risk": "brier", "classes": [2, 0, 1]}
    assert env_risks(CODES, pd.DataFrame(PROBA), **options) == env_risks(CODES, PROBA, **options)


def test_error_rates_are_exact():
    env = np.repeat([0, 1, 2], [150, 70, 700])
    wrong = (env == 0) | (np.arange(920) % 10 == 0)
    assert env_risks(wrong, 0 * env, env=env, risk="error") == {0: 1, 1: 0.1, 2: 0.1}


@pytest.mark.parametrize("other", [CODES, CODES.astype("S"), DAYS.astype("M8[ns]")])
def test_labels_that_can_never_match_are_refused(other):
    with pytest.raises(ValueError, match="y_true has labels such as"):
        max_risk(DAYS, other, env=ENV, risk="error")
    with pytest.raises(ValueError, match="another type"):
        classifier().fit(X, DAYS, env=ENV).score(X, other, env=ENV)


@pytest.mark.parametrize("amounts", [X[:, 0], [Decimal(code) / 2 for code in CODES.tolist()]])
def test_amounts_are_not_scored_as_classes(amounts):
    with pytest.raises(ValueError, match="y_true is continuous"):
        max_risk(amounts, CODES, env=ENV, risk="error")
    with pytest.raises(ValueError, match="y is continuous"):
        classifier().fit(X, CODES, env=ENV).score(X, amounts, env=ENV)


@every_risk
@pytest.mark.parametrize("n_known", [1, 2])
def test_a_class_that_the_model_never_saw_has_the_probability_zero(risk, n_known):
    known = PROBA[:, :n_known] / PROBA[:, :n_known].sum(axis=1, keepdims=True)
    full = np.c_[known, np.zeros((90, 3 - n_known))]
    options = {"env": ENV, "risk": risk, "sample_weight": WEIGHT, "classes": range(n_known)}
    expected = by_scikit_learn(risk, CODES, full, [0, 1, 2])
    assert env_risks(CODES, known, **options) == pytest.approx(expected)


@every_risk
def test_offsets_make_a_regret(risk):
    own = env_risks(CODES, PROBA, env=ENV, risk=risk)
    assert max_risk(CODES, PROBA, env=ENV, risk=risk, offsets=own) == 0


def test_the_permutation_test_takes_classes():
    good = 0.7 * np.eye(3)[CODES] + 0.1
    test = max_risk_permutation_test(
        CODES, good, PROBA, env=ENV, risk="log_loss", n_resamples=99, random_state=0
    )
    worst = max_risk(CODES, PROBA, env=ENV, risk="log_loss")
    assert test == pytest.approx((-np.log(0.8) - worst, 0.01))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y_true": X[:, 0]}, "y_true is continuous"),
        ({"y_true": [None, *CODES[1:]]}, "y_true has 1 missing"),
        ({"y_true": []}, "y_true must hold"),
        ({"y_pred": NAMES[CODES]}, "y_pred must hold probabilities"),
        ({"y_pred": CODES}, "run from 0 to 2"),
        ({"y_pred": PROBA * np.nan}, "NaN"),
        ({"y_pred": PROBA / 2}, "row 0 of y_pred add up to 0.5"),
        ({"y_pred": PROBA[1:]}, "89 rows"),
        ({"y_pred": PROBA[:, 0]}, "2 classes, but y_true has 3"),
        ({"y_true": [1] * 90, "y_pred": PROBA[:, 0]}, "2 classes, but y_true has 1"),
        ({"classes": [0, 1, 1]}, "twice"),
        ({"classes": NAMES}, "such as 0, but classes such as 'ant'"),
        ({"y_pred": NAMES[CODES], "risk": "error"}, "such as 0, but y_pred such as 'ant'"),
        ({"y_pred": CODES[1:], "risk": "error"}, "y_pred has 89"),
        ({"risk": "mse", "classes": [0, 1, 2]}, "classes applies only"),
        ({"risk": "mse", "y_true": NAMES[CODES]}, "For classes choose from"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        max_risk(**{"y_true": CODES, "y_pred": PROBA, "env": ENV, "risk": "log_loss"} | options)


@every_risk
def test_a_pickled_scorer_scores_folds_that_lack_a_class(risk, routing):
    saved = pickle.dumps(make_max_risk_scorer(risk))
    assert b"maxrm.metrics._" not in saved
    y, rows = NAMES[CODES], np.arange(90)
    folds = [(rows, rows[CODES != 1]), (rows[CODES != 1], rows), (rows, rows[CODES == 2])]
    model = make_pipeline(LogisticRegression().set_fit_request(sample_weight=False))
    params = {"env": ENV, "sample_weight": WEIGHT}
    scoring = {"worst": pickle.loads(saved), "other": make_max_risk_scorer("error")}
    scores = cross_validate(model, X, y, cv=folds, scoring=scoring, params=params)["test_worst"]
    for (train, test), score in zip(folds, scores, strict=True):
        proba = pd.DataFrame(model.fit(X[train], y[train]).predict_proba(X[test]))
        proba = proba.set_axis(model.classes_, axis=1).reindex(columns=NAMES, fill_value=0.0)
        expected = by_scikit_learn(risk, y[test], proba.to_numpy(), NAMES, ENV[test], WEIGHT[test])
        assert score == pytest.approx(-max(expected.values()))


@every_risk
def test_a_search_can_rename_what_the_scorer_requests(risk, routing):
    scorer = make_max_risk_scorer(risk).set_score_request(env="site")
    search = GridSearchCV(LogisticRegression(), {"tol": [1e6, 1e-6]}, scoring=scorer, cv=2)
    assert search.fit(X, X[:, 0] > 0.3, site=ENV).best_params_ == {"tol": 1e-6}


def test_only_the_error_does_without_probabilities(routing):
    model = LinearSVC().fit(X, CODES)
    assert -1 < make_max_risk_scorer("error")(model, X, CODES, env=ENV) < 0
    with pytest.raises(AttributeError, match="needs predict_proba, which LinearSVC lacks"):
        make_max_risk_scorer("brier")(model, X, CODES, env=ENV)


@pytest.mark.parametrize(("risk", "model"), [("mse", Ridge()), ("brier", LogisticRegression())])
def test_the_scorer_says_why_env_did_not_arrive(risk, model, routing):
    scorer = make_max_risk_scorer(risk)
    with pytest.raises(
        TypeError, match=r"env did not arrive.*did not pass.*permutation_importance"
    ):
        permutation_importance(model.fit(X, CODES), X, CODES, scoring=scorer)
    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(cross_val_score, model, X, CODES, scoring=scorer, error_score="raise")
    with pytest.raises(TypeError, match=r"env did not arrive.*routing is off in this thread"):
        job.result()


@pytest.mark.parametrize("risk", ["log_loss", "brier"])
def test_a_threshold_is_tuned_by_the_error_rate(risk):
    y = X[:, 0] + WEIGHT > 0.5
    with sklearn.config_context(enable_metadata_routing=True):
        search = TunedThresholdClassifierCV(LogisticRegression(), cv=2, thresholds=5)
        with pytest.raises(ValueError, match=r'use make_max_risk_scorer\(risk="error"\)'):
            search.set_params(scoring=make_max_risk_scorer(risk)).fit(X, y, env=ENV)
        search.set_params(scoring=make_max_risk_scorer("error")).fit(X, y, env=ENV)
    assert -0.3 < search.best_score_ < 0


@pytest.mark.parametrize("loss", ["log_loss", "brier"])
def test_the_default_scorer_takes_a_classifiers_own_loss(loss, routing):
    model = classifier(loss=loss).fit(X, CODES, env=ENV)
    risks = by_scikit_learn(loss, CODES, model.predict_proba(X), [0, 1, 2])
    rows, offsets = {"env": ENV, "sample_weight": WEIGHT}, {3: 0.0, 5: 9.0, 7: 9.0}
    for wrapped in (model, make_pipeline(model), FrozenEstimator(make_pipeline(model))):
        assert make_max_risk_scorer()(wrapped, X, CODES, **rows) == pytest.approx(
            -max(risks.values())
        )
        regret = make_max_risk_scorer("regret", offsets=offsets)(wrapped, X, CODES, **rows)
        assert regret == pytest.approx(-risks[3])


@pytest.mark.parametrize(
    ("model", "risk"), [(LogisticRegression(), "log_loss"), (LinearSVC(), "error")]
)
def test_the_default_scorer_on_another_librarys_classifier(model, risk, routing):
    scorers = make_max_risk_scorer(), make_max_risk_scorer(risk)
    default, named = (scorer(model.fit(X, CODES), X, CODES, env=ENV) for scorer in scorers)
    assert default == named


@pytest.mark.parametrize(
    ("y", "y_pred", "options", "message"),
    [
        (CODES, CODES[::-1], {}, "class labels.*risk='error'"),
        (CODES > 0, CODES > 1, {}, "class labels"),
        (10.0 * CODES, 10.0 * CODES[::-1], {}, "class labels"),
        (CODES, PROBA, {}, "For classes choose from"),
        (1 + CODES % 2, PROBA[:, 0], {}, "probabilities.*'log_loss' or 'brier'"),
        (CODES % 2, PROBA[:, 0], {"risk": "regret", "offsets": ZEROS}, r"Regret\('log_loss'\)"),
        (CODES, PROBA, {"risk": "loss"}, "cannot know"),
    ],
)
def test_a_metric_does_not_guess_a_classifiers_loss(y, y_pred, options, message):
    with pytest.raises(ValueError, match=message):
        max_risk(y, y_pred, env=ENV, **options)


def test_whole_amounts_are_judged_by_their_squared_error():
    for y, y_pred, options in [
        (CODES, CODES[::-1], {"risk": "mse"}),
        (CODES, np.ones(90), {}),
        (CODES % 2, PROBA[:, 0], {}),
        (np.arange(90), np.arange(90)[::-1], {}),
    ]:
        found = max_risk(y, y_pred, env=[0] * 90, **options)
        assert found == pytest.approx(np.mean((y - y_pred) ** 2))


@every_risk
@pytest.mark.parametrize("respell", [str.upper, " {} ".format, partial(normalize, "NFD")])
def test_labels_match_in_any_case_spacing_or_unicode_form(risk, respell):
    names = np.array(["Éclair", "crème", "tarte"])
    others = np.array([*map(respell, names.tolist())])
    env, offsets = names[np.arange(90) % 3], dict(zip(names, [0.1, 0.2, 0.3], strict=True))
    options = {"env": env, "risk": Regret(risk), "offsets": offsets, "classes": names}
    expected = env_risks(names[CODES], PROBA, **options)
    mixed = np.where(np.arange(90) % 4, env, others[np.arange(90) % 3])
    options |= {"env": mixed, "offsets": dict(zip(others, offsets.values(), strict=True))}
    y_preds = [PROBA, pd.DataFrame(PROBA, columns=others).iloc[:, ::-1]]
    y_preds += [names[PROBA.argmax(axis=1)]] * (risk == "error")
    for y_pred in y_preds:
        assert env_risks(others[CODES], y_pred, **options) == expected
