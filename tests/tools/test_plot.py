import importlib
import re
import sys
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from cases import forest, make_data
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from places import ROOT
from sklearn.base import BaseEstimator, ClassifierMixin, clone, is_classifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import log_loss
from sklearn.pipeline import make_pipeline

from maxrm import MaxRMBoostedForestClassifier, MaxRMBoostedForestRegressor
from maxrm.losses import Regret
from maxrm.metrics import compare, coverage_report
from maxrm.plot import plot_comparison, plot_coverage, plot_env_risks, plot_fit, plot_robustness

X, Y, ENV = np.array([[3.0], [1], [2], [0]]), np.array([1.0, 2, 3, 4]), ["b", "b", "a", "a"]
MODELS = {"zero": lambda X: np.zeros(len(X)), "one": lambda X: np.ones(len(X))}


class Constant(BaseEstimator):
    """Predicts its robustness, and NaN for any row that it was fitted on."""

    def __init__(self, robustness=1.0, risk="mse"):
        self.robustness, self.risk = robustness, risk

    def fit(self, X, y, *, env, sample_weight):
        assert set(env) == {"a", "b"}
        self.seen_ = X[:, 0]
        return self

    def predict(self, X):
        return np.where(np.isin(X[:, 0], self.seen_), np.nan, self.robustness)


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.mark.parametrize(
    ("options", "heights"),
    [
        ({}, [12.5, 2.5, 6.5, 0.5]),
        ({"risk": "nrw"}, [0, 0, -6, -2]),
        ({"risk": "regret", "offsets": {"a": 1, "b": 0}}, [11.5, 2.5, 5.5, 0.5]),
        ({"sample_weight": [1, 0, 1, 0]}, [9, 1, 4, 0]),
    ],
)
def test_bars_are_the_risks(ax, options, heights):
    assert plot_env_risks(MODELS, X, Y, env=ENV, ax=ax, **options) is ax
    assert_allclose([bar.get_height() for bar in ax.patches], heights)
    assert [line.get_ydata()[0] for line in ax.lines] == [max(heights[:2]), max(heights[2:])]
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["a", "b"]


def test_fit_is_drawn_in_order_over_each_environment(ax):
    frame, y = pd.DataFrame(X, columns=["dose"]), pd.Series(2 * X[:, 0], name="effect")
    assert plot_fit({"line": LinearRegression().fit(frame, y)}, frame, y, env=ENV, ax=ax) is ax
    assert_allclose(ax.lines[0].get_xydata(), [[0, 0], [1, 2], [2, 4], [3, 6]], atol=1e-12)
    assert_allclose(ax.collections[0].get_offsets(), [[2, 4], [0, 0]])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("dose", "effect")


@pytest.mark.parametrize("risk", ["log_loss", "brier", "error"])
def test_bars_of_classifiers_on_rows_that_lack_a_class(ax, risk):
    model = LogisticRegression().fit(X, ["cat", "ant", "bee", "ant"])
    y, proba = np.array(["ant", "cat", "cat", "ant"]), model.predict_proba(X)
    models = {"model": model, "function": model.predict_proba}
    plot_env_risks(models, X, y, env=ENV, risk=risk, classes=model.classes_, ax=ax)
    truth = y[:, None] == model.classes_
    losses = {"log_loss": -np.log(proba[truth]), "brier": ((proba - truth) ** 2).sum(axis=1)}
    losses["error"] = model.predict(X) != y
    heights = [losses[risk][2:].mean(), losses[risk][:2].mean()]
    assert_allclose([bar.get_height() for bar in ax.patches], heights * 2)


def test_the_fit_of_a_classifier_is_its_probability(ax):
    y = pd.Series(["yes", "no", "yes", "no"], name="reply")
    model = LogisticRegression().fit(X, y)
    plot_fit({"model": model, "function": model.predict_proba}, X, y, env=ENV, ax=ax)
    for line in ax.lines:
        assert_allclose(line.get_ydata(), model.predict_proba(np.sort(X, axis=0))[:, 1])
    assert_allclose(ax.collections[0].get_offsets(), [[2, 1], [0, 0]])
    assert ax.get_ylabel() == "probability that reply is yes"


class Leaning(ClassifierMixin, BaseEstimator):
    """Gives "yes" its robustness as the probability, and checks that clusters stay whole."""

    def __init__(self, robustness=1.0, risk="loss", loss="log_loss", by_class=False):
        self.robustness, self.risk, self.loss, self.by_class = robustness, risk, loss, by_class

    def fit(self, X, y, *, env, sample_weight, cluster):
        assert set(np.unique(cluster, return_counts=True)[1]) == {2}
        assert set(X["text"]) == {"text"}
        self.classes_ = np.array(["no", "yes"])
        return self

    def predict_proba(self, X):
        return np.tile([1 - self.robustness, self.robustness], (len(X), 1))


@pytest.mark.parametrize("by_class", [False, True])
def test_robustness_curve_of_a_classifier_on_a_frame_with_clusters(ax, by_class):
    X, y = pd.DataFrame({"text": ["text"] * 8}), ["no", "yes"] * 2 + ["yes"] * 4
    options = {"env": [0] * 4 + [1] * 4, "cluster": np.arange(8) // 2, "robustness": [0.9]}
    plot_robustness(Leaning(by_class=by_class), X, y, n_folds=2, ax=ax, **options)
    worst = -np.log(0.1) if by_class else log_loss(y[:4], [0.9] * 4)
    assert_allclose(ax.lines[0].get_xydata(), [[log_loss(y, [0.9] * 8), worst]])
    assert ax.get_xlabel() == "pooled log loss"


def test_many_environments_stay_legible():
    x, (left, right) = np.arange(200.0), Figure().subplots(1, 2)
    plot_env_risks(MODELS, x[:, None], x, env=x, ax=left)
    plot_fit(MODELS, x[:, None], x, env=x, ax=right)
    assert len(left.get_xticks()) <= 50
    assert left.get_xticklabels()[0].get_rotation() == 90
    assert len(right.get_legend().get_texts()) == len(MODELS)


def test_robustness_curve_is_of_held_out_rows(ax):
    options = {"robustness": [1, 0], "sample_weight": [3, 3, 1, 1], "n_folds": 2, "ax": ax}
    assert plot_robustness(Constant(), X, Y, env=ENV, **options) is ax
    assert_allclose(ax.lines[0].get_xydata(), [[5, 12.5], [2, 6.5]])
    assert [text.get_text() for text in ax.texts] == ["0", "1"]


@pytest.mark.parametrize(
    ("plot", "subject", "options", "message"),
    [
        (plot_env_risks, {}, {}, "non-empty dict"),
        (plot_env_risks, LinearRegression(), {}, "non-empty dict"),
        (plot_env_risks, {"a": 3.0}, {}, r"models\['a'\] must be a fitted regressor"),
        (plot_env_risks, {"a": LinearRegression()}, {}, "not fitted"),
        (plot_env_risks, {"a": 0 * Y + 1e-310}, {"risk": "poisson"}, "'a' has an infinite risk"),
        (plot_fit, {"a": lambda X: [1]}, {}, "prediction of 'a' has 1 values"),
        (plot_fit, MODELS, {"X": np.ones((4, 2))}, "one feature, got 2"),
        (plot_robustness, LinearRegression(), {}, "LinearRegression lacks"),
        (plot_robustness, Constant(), {"robustness": [2]}, "between 0 and 1"),
        (plot_robustness, Constant(), {"n_folds": 1}, "n_folds"),
        (plot_robustness, Constant(risk="regret"), {}, "needs offsets"),
    ],
)
def test_bad_input_is_explained_before_any_drawing(ax, plot, subject, options, message):
    with pytest.raises(ValueError, match=message):
        plot(subject, **{"X": X, "y": Y, "env": ENV, "ax": ax} | options)
    assert not ax.has_data()


def test_absent_matplotlib_points_to_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.delitem(sys.modules, "maxrm.plot")
    with pytest.raises(ImportError, match=r"maxrm\[plot\]"):
        importlib.import_module("maxrm.plot")


@pytest.mark.parametrize(
    ("plot", "model"),
    [(plot_env_risks, MODELS), (plot_fit, MODELS), (plot_robustness, forest(n_estimators=1))],
)
def test_a_shuffled_frame_gets_a_warning(plot, model, ax):
    X, y, env = make_data(n_features=1)
    with pytest.raises(ValueError, match="of X and y"):
        plot(model, pd.DataFrame(X)[::-1], pd.Series(y), env=env, ax=ax)


def test_predictions_are_drawn_as_their_models_are():
    model, figure = LinearRegression().fit(X, Y), Figure()
    models = {"model": FrozenEstimator(make_pipeline(model)), "array": model.predict(X)}
    bars = plot_env_risks(models, X, Y, env=ENV, ax=figure.add_subplot()).patches
    alone = plot_env_risks({"list": [*models["array"]]}, None, Y, env=ENV, ax=figure.add_subplot())
    assert [bar.get_height() for bar in bars] == [bar.get_height() for bar in alone.patches] * 2
    first, second = plot_fit(models, X, Y, env=ENV, ax=figure.add_subplot()).lines
    assert_allclose(first.get_xydata(), second.get_xydata())
    with pytest.raises(ValueError, match=r"X is None, but models\['model'\]"):
        plot_env_risks(models, None, Y, env=ENV, ax=figure.add_subplot())


def test_the_comparisons_error_bars_are_the_paired_intervals(ax):
    y, env = np.random.default_rng(0).normal(size=60), np.tile(["s10", "s2"], 30)
    comparison = compare(y, {"a": 0 * y, "b": y / 2}, env=env)
    assert plot_comparison(comparison, ax=ax) is ax
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["s2", "s10", "worst", "pooled"]
    heights = [bar.get_height() for bar in ax.patches]
    assert_allclose(heights, [*comparison["a risk"], *comparison["b risk"]])
    ends = np.array(ax.collections[0].get_segments())[:, :, 1].T
    assert_allclose(ends - comparison["a risk"], [comparison["b low"], comparison["b high"]])
    with pytest.raises(ValueError, match="must be a result of"):
        plot_comparison(dict(comparison))


@pytest.mark.parametrize("layout", [None, "constrained"])
@pytest.mark.parametrize("kind", ["comparison", "risks", "fit", "coverage"])
def test_labels_stay_text_and_the_legend_is_beside_the_data(kind, layout):
    ax, name = Figure(layout=layout).subplots(), r"_$\bad$"  # as a formula, this cannot be drawn
    env, predictions = [name, name, "a long label", "a long label"], {name: 0 * Y, "b": Y / 2}
    if kind == "comparison":
        plot_comparison(compare(Y, predictions, env=env), ax=ax)
    elif kind == "coverage":
        plot_coverage({name: coverage_report(Y, [[0, 2]] * 4, env=env)}, ax=ax)
    else:
        plot = plot_fit if kind == "fit" else plot_env_risks
        plot(predictions, pd.DataFrame({name: X[:, 0]}), pd.Series(Y, name=name), env=env, ax=ax)
    ax.figure.draw_without_rendering()
    legend, page = ax.get_legend(), ax.figure.bbox.padded(1)
    assert any(text.get_text().startswith(name) for text in legend.get_texts())
    assert not legend.get_window_extent().overlaps(ax.bbox)
    assert page.contains(*ax.get_tightbbox().p0) and page.contains(*ax.get_tightbbox().p1)


def test_a_new_figure_has_room_for_68_labels():
    env = [f"station{row % 68 + 1}" for row in range(136)]
    ax = plot_comparison(compare(np.arange(136), {"a": np.zeros(136), "b": np.ones(136)}, env=env))
    ax.figure.draw_without_rendering()
    ticks = ax.get_xticklabels()
    boxes = [tick.get_window_extent() for tick in ticks]
    pyplot.close(ax.figure)
    assert [tick.get_text() for tick in ticks] == [*env[:68], "worst", "pooled"]
    assert not any(left.overlaps(right) for left, right in pairwise(boxes))


def test_the_folds_keep_whole_the_clusters_that_the_estimator_finds(ax):
    class FindsCopies(Constant):
        def fit(self, X, y, **metadata):
            self.cluster_ = np.unique(X[:, 0], return_inverse=True)[1]
            return super().fit(X, y, **metadata)

    rows = np.arange(4).repeat(5)
    options = {"env": np.take(ENV, rows), "robustness": [0], "n_folds": 2, "ax": ax}
    plot_robustness(FindsCopies(), X[rows], Y[rows], **options)
    assert_allclose(ax.lines[0].get_xydata(), [[7.5, 12.5]])


@pytest.mark.parametrize(
    ("estimator", "name"),
    [
        (MaxRMBoostedForestClassifier(max_rounds=20), "log loss"),
        (
            MaxRMBoostedForestClassifier(risk="regret", max_rounds=20),
            "regret in log loss",
        ),
        (
            MaxRMBoostedForestRegressor(risk=Regret("mae"), overlap=True, max_rounds=20),
            "regret in MAE",
        ),
    ],
)
def test_the_boosted_estimators_need_no_argument_but_env(estimator, name):
    X, y, site = make_data(n_features=2)
    y, env = (
        y > 0 if is_classifier(estimator) else y,
        pd.DataFrame({"site": site, "side": X[:, 1] > 0}),
    )
    curve, bars, tradeoff = Figure().subplots(3)
    plot_robustness(estimator, X, y, env=env, robustness=[0, "auto"], n_folds=2, ax=curve)
    assert curve.get_xlabel() == f"pooled {name}"
    assert np.isfinite([line.get_xydata() for line in curve.lines]).sum() == 4

    model = clone(estimator).fit(X, y, env=env)
    plot_env_risks({"model": model}, X, y, env=env, risk=model.risk, ax=bars)
    assert len(bars.patches) == len(model.envs_)
    assert plot_comparison(model.tradeoff_, ax=tradeoff).get_ylabel() == bars.get_ylabel() == name


def test_the_page_on_evaluating_shows_its_own_output(monkeypatch, tmp_path):
    page, names = (ROOT / "docs" / "evaluating.md").read_text(encoding="utf-8"), {}
    monkeypatch.chdir(tmp_path)
    exec("".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    pyplot.close("all")
    assert names["hardest"] == "island" and names["gain"] > 0.2
    shown = re.search(r"```text\n(.*?)\n```", page, re.DOTALL)[1].splitlines()
    found = str(names["comparison"]).splitlines()
    assert [line.split()[:2] for line in shown[:4]] == [line.split()[:2] for line in found[:4]]
    risks = [[*map(float, line.split()[2:4])] for line in shown[1:4]]
    assert_allclose(risks, names["frame"][["plain risk", "robust risk"]][:3], rtol=0.3)
