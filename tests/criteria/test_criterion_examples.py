"""The scripts in examples/ and the code in docs/extending.md do what they say."""

import re
import runpy

import numpy as np
import pytest
from balanced_splits import BalancedSplits
from criterion_tools import (
    assert_same_trees,
    awkward_data,
    fit,
    in_bag,
    moments,
    node_rows,
    refit,
    shares,
    spy,
)
from normalised_risk import NormalisedRisk
from numpy.testing import assert_allclose
from places import ROOT

from maxrm.criterion import Criterion

DATA = awkward_data()


def printed_table(script, capsys):
    runpy.run_path(str(ROOT / "examples" / script), run_name="__main__")
    lines = capsys.readouterr().out.splitlines()[1:]
    return np.array([re.findall(r"\d+\.\d+", line) for line in lines], float)


def test_quickstart_comes_near_the_oracle(capsys):
    plain, robust, oracle = printed_table("quickstart.py", capsys)[:, -1]
    assert oracle < robust < 1.1 * oracle < 1.4 * oracle < plain


def test_normalised_risk_lowers_the_worst_fraction(capsys):
    built_in, normalised = printed_table("normalised_risk.py", capsys)
    assert normalised.max() < built_in.max()


def test_normalised_risk_reaches_its_optimum():
    forest = fit(DATA, NormalisedRisk(), robustness=0.8, max_depth=3)
    data = in_bag(DATA, forest)
    child, masks = node_rows(forest, data.X)
    variance = moments(data, data.weight > 0)[2]
    scale = np.divide(1, variance, out=np.zeros_like(variance), where=variance > 0)
    best = refit(data, 0.0, masks[child < 0], 0.8, scale=scale)
    assert_allclose(forest.predict(data.X), best, atol=0.02)


@pytest.mark.parametrize("constant", [DATA.env == 0, DATA.env >= 0], ids=["one", "all"])
def test_normalised_risk_takes_environments_without_variance(constant):
    data = DATA._replace(y=np.where(constant, 300.0, DATA.y))
    forest = fit(data, NormalisedRisk(floor=0.01), bootstrap=False, robustness=0.8, max_depth=3)
    best = np.full(len(data.y), 300.0)
    if not constant.all():
        child, masks = node_rows(forest, data.X)
        variance = moments(data, data.weight > 0)[2]
        scale = 1 / np.maximum(variance, 0.01 * shares(data) @ variance)
        best = refit(data, 0.0, masks[child < 0], 0.8, scale=scale)
    assert_allclose(forest.predict(data.X), best, atol=0.02)


def test_penalty_turns_splits_away_from_a_proxy_of_the_environment(capsys):
    none, mild, strong = printed_table("balanced_splits.py", capsys)[:, 0]
    assert strong < mild < none


def test_balanced_score_is_its_definition():
    criterion, seen = spy(Criterion, "score_splits")
    fit(DATA, criterion)
    for splits in seen:
        present = splits.weight > 0
        weight = splits.weight[present]
        fraction = splits.left_weight[:, present] / weight
        mean = np.average(fraction, axis=1, weights=weight**2)
        variance = np.average((fraction - mean[:, None]) ** 2, axis=1, weights=weight**2)
        expected = splits.score * (1 - 0.5 * variance / (mean * (1 - mean)))
        assert_allclose(BalancedSplits(0.5).score_splits(splits), expected, rtol=1e-5)


def test_no_penalty_gives_the_built_in_trees():
    assert_same_trees(fit(DATA, BalancedSplits(0)), fit(DATA), rtol=0)


def test_code_in_the_manual_runs():
    page = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8")
    names = {"__name__": "manual"}
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(block, names)
    halfway = (fit(DATA).predict(DATA.X) + fit(DATA, strategy="pooled").predict(DATA.X)) / 2
    assert_allclose(fit(DATA, names["Shrunk"](0.5)).predict(DATA.X), halfway)
    assert names["search"].best_estimator_.criterion.amount in (0, 0.5)

    forest = fit(DATA, names["KeepTogether"]())
    data = in_bag(DATA, forest)
    _, masks = node_rows(forest, data.X)
    assert len(masks) > 1
    assert all(set(data.env[rows]) == set(data.env) for rows in masks)
