"""In the metrics and plots, a table of labels is the tuples of its rows."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
from cases import forest, make_data
from matplotlib.figure import Figure

from maxrm import metrics, plot

X, Y, CODES = make_data(n_features=1)
ENV = {"site": np.array(["n", "s", "w"])[CODES].tolist(), "year": [2020, 2021] * 60}
CLUSTER = {"ward": (np.arange(120) // 20).tolist(), "bed": (np.arange(120) % 7).tolist()}
MODEL = forest().fit(X, Y, env=CODES)


def everything(env, cluster):
    guess, bounds = MODEL.predict(X), np.tile([-2, 2], (120, 1))
    bars, points, curve = Figure().subplots(3)
    plot.plot_env_risks({"forest": MODEL}, X, Y, env=env, ax=bars)
    plot.plot_fit({"forest": MODEL}, X, Y, env=env, ax=points)
    plot.plot_robustness(MODEL, X, Y, env=env, cluster=cluster, robustness=[1], ax=curve)
    with sklearn.config_context(enable_metadata_routing=True):
        score = metrics.make_max_risk_scorer()(MODEL, X, Y, env=env)
    return [
        metrics.env_risks(Y, guess, env=env),
        metrics.env_report(Y, guess, env=env, cluster=cluster),
        metrics.coverage_report(Y, bounds, env=env, cluster=cluster),
        metrics.max_risk_permutation_test(Y, guess, 0 * Y, env=env, n_resamples=9, random_state=0),
        score,
        [label.get_text() for label in bars.get_xticklabels()],
        [each.get_label() for each in points.collections],
        curve.lines[0].get_xydata().tolist(),
    ]


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_table_gives_what_its_tuples_give(table):
    expected = everything(*(list(zip(*each.values(), strict=True)) for each in (ENV, CLUSTER)))
    assert ("n", 2020) in expected[0] and len(expected[0]) == 6
    assert everything(table(ENV), table(CLUSTER)) == expected
