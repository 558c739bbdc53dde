"""With ``overlap``, every tool gives what it gives for each column of ``env`` alone."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator

from maxrm import metrics, plot

rng = np.random.default_rng(0)
X = rng.normal(size=(200, 1))
Y, GUESS = 5 + X[:, 0] + rng.normal(size=200), 5 + X[:, 0]
COLUMNS = {"ward": rng.choice(["w10", "w9"], 200), "age": rng.integers(3, size=200)}
TABLE, WEIGHT, CLUSTER = pd.DataFrame(COLUMNS), rng.uniform(size=200), np.arange(200) // 4
LABELS = [("ward", "w9"), ("ward", "w10"), ("age", 0), ("age", 1), ("age", 2)]
RISKS = [np.average((Y - GUESS) ** 2, weights=COLUMNS[column] == value) for column, value in LABELS]


class Overlapping(BaseEstimator):
    def __init__(self, robustness=1.0, risk="mse", overlap=True):
        self.robustness, self.risk, self.overlap = robustness, risk, overlap

    def fit(self, X, y, *, env, sample_weight):
        assert not self.overlap or list(env.columns) == ["ward", "age"]
        return self

    def predict(self, X):
        return 5 + X[:, 0]


def lines(table):
    names = [name for name in table if name != "env"]
    return {env: [table[name][at] for name in names] for at, env in enumerate(table["env"])}


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize(
    ("tool", "judged"),
    [
        (metrics.env_report, GUESS),
        (metrics.coverage_report, np.c_[GUESS - 1, GUESS + Y / 9]),
        (metrics.compare, {"a": GUESS, "b": GUESS + 0.3}),
    ],
)
def test_tables(tool, judged, make):
    options = {"sample_weight": WEIGHT, "cluster": CLUSTER}
    found = lines(tool(Y, judged, env=make(COLUMNS), overlap=True, **options))
    assert found.keys() - {"worst", "pooled"} == set(LABELS)
    for column, value in LABELS:
        alone = lines(tool(Y, judged, env=COLUMNS[column], **options))
        assert_allclose(found[column, value], alone[value])
        assert_allclose(found.get("pooled", 0), alone.get("pooled", 0))


def test_risks_and_the_scorer():
    expected = dict(zip(LABELS, RISKS, strict=True))
    assert metrics.env_risks(Y, GUESS, env=TABLE, overlap=True) == pytest.approx(expected)
    regret = metrics.max_risk(Y, GUESS, env=TABLE, overlap=True, offsets=expected)
    assert regret == pytest.approx(0, abs=1e-12)
    crossed = metrics.max_risk(Y, GUESS, env=TABLE)
    assert crossed > max(RISKS)
    with sklearn.config_context(enable_metadata_routing=True):
        for own, asked, worst in [
            (0, True, max(RISKS)),
            (1, None, max(RISKS)),
            (1, False, crossed),
        ]:
            scorer = metrics.make_max_risk_scorer(overlap=asked)
            assert scorer(Overlapping(overlap=own), X, Y, env=TABLE) == pytest.approx(-worst)


def test_the_permutation_test_swaps_a_row_or_cluster_in_all_its_environments_at_once():
    def test(rows, env, **options):
        arrays = (each[rows] for each in (Y, GUESS, GUESS + 0.1))
        return metrics.max_risk_permutation_test(
            *arrays, env=env, n_resamples=199, random_state=0, **options
        )

    once, thrice, age = np.arange(200), np.arange(200).repeat(3), COLUMNS["age"]
    expected = pytest.approx(test(once, age))
    assert test(once, np.c_[age, age + 5], overlap=True) == expected
    assert test(thrice, age[thrice], cluster=thrice) == expected


def test_plots():
    bars, curve, named, dots = Figure(figsize=(12, 9)).subplots(4)
    plot.plot_env_risks({"model": Overlapping()}, X, Y, env=TABLE, ax=bars)
    assert_allclose([bar.get_height() for bar in bars.patches], RISKS)
    assert [tick.get_text() for tick in bars.get_xticklabels()][:3] == [
        "ward, w9",
        "ward, w10",
        "age, 0",
    ]
    plot.plot_robustness(Overlapping(), X, Y, env=TABLE, robustness=[1], ax=curve)
    model = Overlapping(overlap=False)
    plot.plot_robustness(model, X, Y, env=TABLE, overlap=True, robustness=[1], ax=named)
    for ax in (curve, named):
        assert_allclose(ax.lines[0].get_xydata(), [[np.mean((Y - GUESS) ** 2), max(RISKS)]])
    plot.plot_fit({"guess": GUESS}, X, Y, env=TABLE, overlap=True, ax=dots)
    assert dots.collections[1].get_label() == "ward, w9; age, 1"
    assert len(dots.collections[1].get_offsets()) == len(TABLE.query("ward == 'w9' and age == 1"))
