import importlib
import re
import sys

import numpy as np
import pandas as pd
import pytest
from cases import forest, make_data
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from places import ROOT
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import log_loss

from maxrm.plot import plot_env_risks, plot_fit, plot_robustness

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


def test_the_manual_runs(monkeypatch, tmp_path, capsys):
    page = (ROOT / "docs" / "baselines.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    exec("".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
    pyplot.close("all")
    plain, robust = (float(line.split()[-1]) for line in capsys.readouterr().out.splitlines()[:2])
    assert robust < plain
    assert (tmp_path / "risks.png").is_file()


@pytest.mark.parametrize(
    ("plot", "model"),
    [(plot_env_risks, MODELS), (plot_fit, MODELS), (plot_robustness, forest(n_estimators=1))],
)
def test_a_shuffled_frame_gets_a_warning(plot, model, ax):
    X, y, env = make_data(n_features=1)
    with pytest.raises(ValueError, match="of X and y"):
        plot(model, pd.DataFrame(X)[::-1], pd.Series(y), env=env, ax=ax)
