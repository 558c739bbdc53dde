"""The report of coverage by environment, and its plot."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.stats import binomtest

from maxrm.metrics import coverage_report
from maxrm.plot import plot_coverage

rng = np.random.default_rng(0)
ENV = np.repeat(["a", "b", "c"], [60, 40, 20])
Y = rng.normal(size=120) * np.repeat([1, 3, 0.1], [60, 40, 20])
BOUNDS = rng.uniform(1, 2, (120, 2)) * [-1, 1]
HITS = (BOUNDS[:, 0] <= Y) & (BOUNDS[:, 1] >= Y)


def test_coverage_and_its_interval_match_scipy():
    report = coverage_report(Y, BOUNDS, env=ENV)
    assert report["env"] == ["b", "a", "c"] and report["rows"] == [40, 60, 20]
    for line in pd.DataFrame(report).itertuples():
        rows = line.env == ENV
        test = binomtest(int(HITS[rows].sum()), int(rows.sum()))
        expected = (
            test.statistic,
            *test.proportion_ci(method="wilson"),
            np.ptp(BOUNDS[rows], 1).mean(),
        )
        assert_allclose([line.coverage, line.low, line.high, line.width], expected)


def test_weights_count_as_repeats_and_a_cluster_as_one_row():
    counts = np.where(ENV == "c", 0, np.arange(120) % 3)
    rows = np.repeat(np.arange(120), counts)
    weighted = coverage_report(Y, BOUNDS, env=ENV, sample_weight=counts)
    repeated = coverage_report(Y[rows], BOUNDS[rows], env=ENV[rows], cluster=rows)
    assert weighted["env"] == repeated["env"] == ["b", "a"]
    for column in ("coverage", "low", "high", "width"):
        assert_allclose(weighted[column], repeated[column])


def test_bounds_belong_to_the_interval_and_may_be_infinite():
    report = coverage_report([1, 2, 9], [[1, 1], [0, 2], [-np.inf, np.inf]], env=["a", "a", "b"])
    assert repr(report).splitlines() == [
        "env  rows  coverage     95% interval  mean width",
        "a       2    100.0%  34.2% to 100.0%       1.000",
        "b       1    100.0%          unknown         inf",
    ]
    assert "<td>unknown</td>" in report._repr_html_()
    assert repr(pickle.loads(pickle.dumps(report))) == repr(report)


@pytest.mark.parametrize(
    "container", [list, np.array, pd.DataFrame, lambda sets: pd.DataFrame(sets, dtype="boolean")]
)
def test_sets_by_hand(container):
    sets = container([[True, False], [True, True], [False, False], [False, True]])
    report = coverage_report(["x", "y", "x", "x"], sets, env=[1, 1, 2, 2])
    assert (report["env"], report["coverage"], report["size"]) == ([2, 1], [0, 1], [0.5, 1.5])
    assert repr(report).splitlines()[0].endswith("mean size")
    report = coverage_report(["x", "z", "x", "x"], sets, env=[1, 1, 2, 2], classes=["y", "x"])
    assert (report["env"], report["coverage"]) == ([1, 2], [0, 0.5])


@pytest.mark.parametrize(
    ("y", "regions", "options", "message"),
    [
        (Y, Y, {}, "a lower and an upper bound"),
        (Y, BOUNDS.T, {}, r"shape \(2, 120\)"),
        (Y, BOUNDS[:, ::-1], {}, "Row 0 .* no interval"),
        (Y, BOUNDS * np.nan, {}, "from nan to nan"),
        (Y, np.abs(BOUNDS) * np.inf, {}, "from inf to inf"),
        (Y, np.full((120, 2), "a", object), {}, "must be numbers"),
        (Y[1:], BOUNDS, {}, "y_true has 119 values"),
        (Y, BOUNDS > 0, {}, "y_true is continuous"),
        (ENV, BOUNDS > 0, {}, "classes=model.classes_"),
        (ENV, BOUNDS, {"classes": ["a", "b"]}, "must hold booleans"),
        (ENV, BOUNDS > 0, {"classes": [0, 1]}, "labels such as 'a'"),
    ],
)
def test_what_is_neither_intervals_nor_sets_is_refused(y, regions, options, message):
    with pytest.raises(ValueError, match=message):
        coverage_report(y, regions, env=ENV, **options)


def test_frames():
    bounds = {"lower": BOUNDS[:, 0], "upper": BOUNDS[:, 1]}
    expected = coverage_report(Y, BOUNDS, env=ENV)
    assert coverage_report(pl.Series(Y), pl.DataFrame(bounds), env=pl.Series(ENV)) == expected
    with pytest.raises(ValueError, match="another order"):
        coverage_report(pd.Series(Y)[::-1], pd.DataFrame(bounds), env=ENV)


def texts(labels):
    return [label.get_text() for label in labels]


def test_the_plot_shows_each_report_by_environment():
    wide = BOUNDS * np.where(ENV == "c", 0.01, 2)[:, None]  # so that its order differs
    reports = {"one": coverage_report(Y, BOUNDS, env=ENV), "two": coverage_report(Y, wide, env=ENV)}
    ax = plot_coverage(reports, coverage=0.8, ax=Figure().subplots())
    assert texts(ax.get_yticklabels()) == ["c (20 rows)", "b (40 rows)", "a (60 rows)"]
    assert texts(ax.get_legend().get_texts()) == ["one", "two", "asked for: 80%"]
    assert ax.yaxis_inverted() and ax.lines[2].get_xdata()[0] == 0.8
    beside = ax.child_axes[0]
    written = dict(zip(beside.get_yticks(), texts(beside.get_yticklabels()), strict=True))
    for report, points, bars in zip(reports.values(), ax.lines, ax.collections, strict=False):
        table = pd.DataFrame(report).set_index("env").loc[list("cba")]
        assert_allclose(points.get_xdata(), table["coverage"])
        assert_allclose(np.array(bars.get_segments())[..., 0], table[["low", "high"]])
        assert_allclose([float(written[y]) for y in points.get_ydata()], table["width"], atol=1e-3)


def test_the_plot_keeps_the_worst_of_many_environments():
    report = coverage_report(Y, BOUNDS, env=np.arange(120))
    ax = plot_coverage(report, ax=Figure().subplots())
    assert ax.get_title() == "The worst 24 of 120 environments"
    assert list(ax.lines[0].get_xdata()) == report["coverage"][:24]


def test_the_plot_refuses_what_it_cannot_compare():
    report = coverage_report(Y, BOUNDS, env=ENV)
    with pytest.raises(ValueError, match="same environments"):
        plot_coverage({"a": report, "b": coverage_report(Y, BOUNDS, env=HITS)})
    for other in ({}, dict(report), BOUNDS):
        with pytest.raises(ValueError, match="a result of coverage_report"):
            plot_coverage(other)
    with pytest.raises(ValueError, match="coverage must be"):
        plot_coverage(report, coverage=90)
