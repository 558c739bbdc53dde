import pickle
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from maxrm.losses import Regret
from maxrm.metrics import env_report, env_risks

COLUMNS = ["env", "rows", "risk", "low", "high", "worst_row", "worst_row_share", "total_ratio"]
Y, ENV = np.array([1.0, 1, 2, 9, 3, 1, 5]), ["a", "a", "a", "b", "b", "b", "<c>"]
ZERO = np.zeros(7)


def test_the_worst_comes_first_and_its_worst_row_is_named():
    report = env_report(Y, ZERO, env=ENV, sample_weight=[5, 1, 1, 0, 1, 1, 1])
    assert list(report) == COLUMNS
    assert report["env"] == ["<c>", "b", "a"]
    assert report["rows"] == [1, 2, 3]
    assert report["worst_row"] == [6, 4, 0]
    assert_allclose(report["risk"], [25, 5, 10 / 7])
    assert_allclose(report["worst_row_share"], [1, 0.9, 0.5])
    assert np.isnan([report["low"][0], report["high"][0]]).all()


@pytest.mark.parametrize("risk", ["mse", "nrw", Regret("mse"), "log_loss", "brier", "error"])
def test_each_risk_lies_in_its_interval(risk):
    rng = np.random.default_rng(0)
    y, y_pred, env = rng.integers(2, size=300), rng.random(300), np.arange(300) % 4
    options = {"env": env, "risk": risk, "sample_weight": rng.random(300)}
    if risk in (Regret("mse"), "brier"):
        options["offsets"] = {0: 5, 1: 0, 2: 0.1, 3: -1}
    report = env_report(y, y_pred, **options)
    assert dict(zip(report["env"], report["risk"], strict=True)) == env_risks(y, y_pred, **options)
    assert (np.diff([report["low"], report["risk"], report["high"]], axis=0) > 0).all()


def coverage(report, truth):
    return np.mean((np.array(report["low"]) <= truth) & (truth <= np.array(report["high"])))


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("risk", "truth"), [("mse", 1.0), ("nrw", -4.0), ("error", 0.1)])
def test_the_intervals_cover_the_true_risk_95_times_in_100(risk, truth, weighted):
    rng, env = np.random.default_rng(0), np.arange(2000).repeat(60)
    y_pred = 2 * rng.normal(size=len(env))
    y = y_pred + rng.normal(size=len(env))
    if risk == "error":
        y, y_pred = rng.random(len(env)) < 0.1, np.zeros(len(env), bool)
    weight = rng.uniform(0.2, 2, len(env)) if weighted else None
    report = env_report(y, y_pred, env=env, risk=risk, sample_weight=weight)
    assert coverage(report, truth) == pytest.approx(0.95, abs=0.02)


def test_symmetric_losses_get_students_interval_and_errors_wilsons():
    losses = np.array([4.0, 5, 6, 7, 8])
    report = env_report(np.sqrt(losses), np.zeros(5), env=[0] * 5)
    assert_allclose(
        report["low"] + report["high"], stats.ttest_1samp(losses, 0).confidence_interval()
    )
    for n_errors in (0, 3, 20):
        report = env_report(np.arange(20) < n_errors, [False] * 20, env=[0] * 20, risk="error")
        wilson = stats.binomtest(n_errors, 20).proportion_ci(method="wilson")
        assert_allclose(report["low"] + report["high"], wilson, atol=1e-12)


@pytest.mark.parametrize("risk", ["mse", "error"])
def test_copies_in_one_cluster_add_no_certainty(risk):
    y, env = np.random.default_rng(0).integers(3, size=3000), np.arange(3000) % 2
    once = env_report(y, 0 * y, env=env, risk=risk)
    y, env, cluster = (each.repeat(3) for each in (y, env, np.arange(3000).astype(str)))
    thrice = env_report(y, 0 * y, env=env, risk=risk, cluster=cluster)
    assert_allclose([thrice["low"], thrice["high"]], [once["low"], once["high"]])


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_the_scale_of_y_does_not_matter(scale):
    scaled, plain = env_report(scale * Y, ZERO, env=ENV), env_report(Y, ZERO, env=ENV)
    assert_allclose(np.divide(scaled["high"], scale**2), plain["high"])
    assert max(map(len, str(scaled).splitlines())) < 80


def test_a_perfect_model():
    report = env_report(Y, Y, env=[0] * 7)
    assert report["low"] == report["high"] == report["worst_row_share"] == [0]
    assert "0.000 to 0.000" in str(report)


def test_it_is_a_table_in_a_notebook_and_converts_to_frames():
    report = pickle.loads(pickle.dumps(env_report(Y, ZERO, env=ENV)))
    table = ElementTree.fromstring(report._repr_html_())
    assert [row[0].text for row in table.iter("tr")] == ["env", "b", "<c>", "a", "pooled"]
    for frame in (pd.DataFrame(report), pl.DataFrame(report)):
        assert list(frame.columns) == COLUMNS
        assert list(frame["env"]) == ["b", "<c>", "a"]


def test_a_long_table_prints_its_worst():
    lines = str(env_report(np.arange(1000), np.zeros(1000), env=np.arange(1000))).splitlines()
    assert lines[1].startswith("999")
    assert lines[51].startswith("pooled  1,000")
    assert lines[52:] == ["and 950 more, whose risks are no higher"]


def test_it_needs_no_library_of_frames():
    code = """
import sys
class Absent:
    def find_spec(self, name, *_):
        if name in ("pandas", "polars", "pyarrow"):
            raise ModuleNotFoundError(name=name)
sys.meta_path.insert(0, Absent())
from maxrm.metrics import env_report
print(env_report([1, 2], [0, 0], env=["a", "a"]))
"""
    process = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "2.500" in process.stdout, process.stderr
