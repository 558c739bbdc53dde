"""``compare``: its figures against plain NumPy and SciPy, and its intervals in simulations."""

import copy
import pickle
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import polars as pl
import pytest
import skops.io
from numpy.testing import assert_allclose
from scipy import stats

from maxrm._data.environments import read_environments
from maxrm._risk.comparison import compare_losses
from maxrm.losses import Regret
from maxrm.metrics import Comparison, compare, env_report

rng = np.random.default_rng(0)
Y, WEIGHT = rng.gamma(3, size=120), rng.uniform(size=120)
ENV = np.tile(["station10", "Station9", "station2"], 40)
PREDICTIONS = {"flat": np.full(120, 3.0), "close": Y / 2 + 1, "low": Y / 3}
ORDER = ["station2", "Station9", "station10"]


def test_the_figures_are_weighted_means():
    offsets = {"station2": 5.0, "Station9": 0.0, "station10": 1.0}
    found = compare(Y, PREDICTIONS, env=ENV, sample_weight=WEIGHT, offsets=offsets)
    assert list(found["env"]) == [*ORDER, "worst", "pooled"]
    assert list(found["rows"]) == [40, 40, 40, 40, 120]
    weights = np.array([WEIGHT * (label == ENV) for label in ORDER] + [WEIGHT])
    for name, y_pred in PREDICTIONS.items():
        regret = (Y - y_pred) ** 2 - [offsets[label] for label in ENV]
        risks, ratios = weights @ regret / weights.sum(axis=1), (weights @ y_pred) / (weights @ Y)
        lines = [0, 1, 2, risks[:3].argmax(), 3]
        assert_allclose(found[f"{name} risk"], risks[lines])
        assert_allclose(found[f"{name} total_ratio"], ratios[lines])
        assert_allclose([found.worst[name], found.pooled[name]], risks[lines[3:]])
        assert found.worst_env[name] == ORDER[lines[3]]
        assert found.risks[name] == pytest.approx(dict(zip(ORDER, risks, strict=False)))
    assert_allclose(found["low difference"], found["low risk"] - found["flat risk"])


def test_symmetric_differences_get_the_paired_t_interval():
    first, second = np.array([9.0, 3, 40, 5, 7]), np.array([10.0, 5, 43, 9, 12])
    found = compare(np.zeros(5), {"a": first, "b": second}, env=[0] * 5, risk="mae")
    low, high = stats.ttest_rel(second, first).confidence_interval()
    assert_allclose([found["b low"], found["b high"]], [[low] * 3, [high] * 3])


def correlated(rng, cluster):
    """Standard normal numbers, half of whose variance is their cluster's."""
    shared = rng.normal(size=cluster.max() + 1)[cluster]
    return (shared + rng.normal(size=len(cluster))) / np.sqrt(2)


def covers(comparison, truth):
    return (comparison["b low"] <= truth) & (truth <= comparison["b high"])


@pytest.mark.parametrize(("per_cluster", "is_weighted"), [(1, 0), (1, 1), (6, 0), (6, 1)])
@pytest.mark.parametrize("is_skewed", [False, True])
def test_the_interval_of_a_difference_covers_95_times_in_100(per_cluster, is_weighted, is_skewed):
    rng, row = np.random.default_rng(0), np.arange(1500 * 180)
    y = correlated(rng, row // per_cluster)
    y, mean = (np.exp(y), np.exp(0.5)) if is_skewed else (y, 0)
    predictions = {"a": np.full(len(y), 1.0), "b": np.full(len(y), 2.0)}
    weight = rng.lognormal(size=len(y)) if is_weighted else None
    options = {"env": row // 180, "sample_weight": weight}
    found = compare(y, predictions, cluster=row // per_cluster, **options)
    assert covers(found, 3 - 2 * mean)[:-2].mean() == pytest.approx(0.95, abs=0.025)
    if per_cluster > 1:
        assert covers(compare(y, predictions, **options), 3 - 2 * mean)[:-2].mean() < 0.9


@pytest.mark.parametrize(
    ("bias_a", "bias_b", "at_most"),
    [
        ([0, 0, 1.5], [0.3, 0.3, 1], 0.98),  # one environment is the worst for both
        ([0, 0, 1.5], [1.3, 0.3, 0], 0.98),  # the worst changes
        ([0, 0, 1.5], [0.8, 0.8, 0.8], 0.995),  # a tie, as after a robust fit
        ([1] * 6, [0] * 5 + [0.9], 0.995),
    ],
)
def test_the_worst_and_the_pooled_line_cover_with_clusters_across_environments(
    bias_a, bias_b, at_most
):
    rng, n_envs = np.random.default_rng(0), len(bias_a)
    cluster, env = np.arange(n_envs * 160) // (2 * n_envs), np.arange(n_envs * 160) % n_envs
    predictions = {"a": np.take(bias_a, env), "b": np.take(bias_b, env)}
    a, b = np.square([bias_a, bias_b])
    truth = np.r_[b - a, b.max() - a.max(), b.mean() - a.mean()]
    hits = [
        covers(compare(correlated(rng, cluster), predictions, env=env, cluster=cluster), truth)
        for _ in range(300)
    ]
    worst, pooled = np.mean(hits, axis=0)[-2:]
    assert 0.92 <= worst <= at_most
    assert 0.92 <= pooled <= 0.98


def test_classifiers_that_agree_on_a_few_rows_may_still_differ():
    rng, env = np.random.default_rng(0), np.arange(1000).repeat(30)
    score = rng.random(len(env))
    predictions = {"a": score < 0.10, "b": score < 0.13}
    found = compare(np.zeros(len(env), bool), predictions, env=env, risk="error")
    assert (found["b difference"] == 0).mean() > 0.3
    assert covers(found, 0.03)[:-2].mean() >= 0.95


def test_equal_models_do_not_differ():
    found = compare(Y, {"a": Y / 2, "b": Y / 2}, env=ENV)
    assert_allclose([found["b low"], found["b difference"], found["b high"]], 0)


def test_rows_without_weight_count_for_nothing():
    kept = (ENV != "station2") & (WEIGHT > 0.2)
    wild = {name: np.where(kept, y_pred, 1e200) for name, y_pred in PREDICTIONS.items()}
    some = {name: y_pred[kept] for name, y_pred in PREDICTIONS.items()}
    assert compare(Y, wild, env=ENV, sample_weight=kept) == compare(Y[kept], some, env=ENV[kept])


@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_the_units_do_not_matter(scale):
    scaled = {name: y_pred * scale for name, y_pred in PREDICTIONS.items()}
    found = compare(Y * scale, scaled, env=ENV, sample_weight=WEIGHT * scale**2)
    expected = compare(Y, PREDICTIONS, env=ENV, sample_weight=WEIGHT)
    for column in ("low risk", "low low", "close high"):
        assert_allclose(found[column] / scale**2, expected[column])


def test_sums_by_batch_give_what_the_rows_give_with_the_batch_as_cluster():
    batch = np.arange(120, dtype=np.int32) // 12
    rows = pd.DataFrame({name: (Y - each) ** 2 * WEIGHT for name, each in PREDICTIONS.items()})
    sums = rows.assign(weight=WEIGHT, n=1.0).groupby([ENV, batch]).sum()
    found = compare_losses(
        {name: (sums[name] / sums["weight"]).to_numpy() for name in PREDICTIONS},
        read_environments(sums.index.get_level_values(0), len(sums), overlap=False),
        sums["weight"].to_numpy(),
        sums.index.get_level_values(1).to_numpy(),
        risk="mse",
        n_rows=sums["n"].to_numpy(),
    )
    expected = compare(Y, PREDICTIONS, env=ENV, sample_weight=WEIGHT, cluster=batch)
    for column in ("rows", "close risk", "close low", "low high"):
        assert_allclose(found[column], expected[column])


def test_totals_of_classes_count_the_second_of_two():
    y, second = ["no", "yes", "yes", "yes"], np.array([0.2, 0.4, 0.6, 0.9])
    options = {"env": [0, 0, 1, 1], "risk": "error"}
    found = compare(y, {"soft": second, "hard": ["yes", "yes", "no", "yes"]}, **options)
    assert_allclose(found["soft total_ratio"][[0, 1, 3]], [0.6, 0.75, 0.7])
    assert_allclose(found["hard total_ratio"][[0, 1, 3]], [2, 0.5, 1])
    assert "total" not in str(compare([0, 1, 2, 2], {"a": [0, 1, 1, 2]}, **options))


def test_the_reports_pooled_line_is_the_report_of_one_environment():
    options = {"sample_weight": WEIGHT, "cluster": np.arange(120) // 6}
    report, whole = (env_report(Y, Y / 2, env=env, **options) for env in (ENV, [0] * 120))
    assert report.pooled == pytest.approx({name: whole[name][0] for name in report.pooled})
    assert_allclose(report["total_ratio"], 0.5)


def test_labels_stay_text():
    labels = ["<script>alert(1)</script>", "a & b", "two\nlines"]
    found = compare(Y, {"<i>": Y / 2, "$x$": Y}, env=np.tile(labels, 40)).with_summary("1 < 2")
    page = ElementTree.fromstring(found._repr_html_())
    assert {each.tag for each in page.iter()} == {
        *["div", "table", "thead", "tbody", "tr", "th", "td", "p"]
    }
    firsts = [row[0].text for row in page.iter("tr")]
    assert firsts == ["env", *labels[:2], r"two\nlines", "worst", "pooled"]
    assert [line.split("  ")[0] for line in str(found).splitlines()[:6]] == firsts
    assert page[-1].text == str(found).splitlines()[-1] == "1 < 2"


def test_a_long_table_prints_the_highest_risks_and_the_last_lines():
    row = np.arange(600)
    lines = str(compare(row, {"a": 0 * row}, env=row // 2)).splitlines()
    assert [line.split()[0] for line in lines[1:-1]] == [
        *map(str, range(200, 300)),
        "worst",
        "pooled",
    ]


@pytest.mark.parametrize("env", [ENV, np.arange(120) % 3, pd.DataFrame({"a": ENV, "b": Y > 2})])
def test_it_becomes_a_frame_and_is_saved(env):
    found = compare(Y, PREDICTIONS, env=env, overlap=True)
    for frame in (pd.DataFrame(found), pl.DataFrame(found)):
        assert list(frame["env"]) == [*found.envs, "worst", "pooled"]
        assert frame["low risk"][len(frame) - 1] == found.pooled["low"]
    unpacked = Comparison.unpack(skops.io.loads(skops.io.dumps(found.pack())))
    assert found == unpacked == pickle.loads(pickle.dumps(found)) == copy.deepcopy(found)
    assert found != compare(Y + 1, PREDICTIONS, env=env, overlap=True)


def test_it_cannot_be_changed():
    found = compare(Y, PREDICTIONS, env=ENV)
    before = str(found)
    for change in (found.clear, lambda: found.update(a=1), lambda: setattr(found, "summary", "")):
        with pytest.raises(TypeError, match="cannot be changed"):
            change()
    with pytest.raises(ValueError, match="read-only"):
        found["low risk"][0] = 0
    found.pack()["risks"][:] = found.worst["low"] = 0
    assert str(found) == before


@pytest.mark.parametrize(
    ("predictions", "options", "message"),
    [
        (Y, {}, "non-empty dict"),
        ({}, {}, "non-empty dict"),
        ({1: Y, "1": Y}, {}, "must differ as text"),
        ({"a": Y, "b": Y[1:]}, {}, r"predictions\['b'\] has 119"),
        ({"a": Y, "b": -Y}, {"risk": "gamma"}, r"above 0, but predictions\['b'\]"),
        ({"a": Y}, {"risk": Regret("mae")}, "needs offsets"),
        ({"a": Y}, {"overlap": "yes"}, "overlap must be True or False"),
    ],
)
def test_bad_arguments(predictions, options, message):
    with pytest.raises(ValueError, match=message):
        compare(Y, predictions, env=ENV, **options)
