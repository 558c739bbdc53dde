"""Everything that a Python hook is given, against NumPy on the in-bag rows."""

import numpy as np
import pytest
from criterion_tools import (
    ABSENT,
    BASES,
    N_ENVS,
    SPLIT_STATISTICS,
    Data,
    awkward_data,
    blended_risks,
    candidates,
    fit,
    in_bag,
    leaves_in_order,
    moments,
    node_rows,
    overriding,
    refit,
    shares,
    spy,
    take,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import KDTree

from maxrm.criterion import Criterion, PosthocCriterion

DATA = awkward_data()
SCALE = np.array([3.0, 0.5, 1.0, 2.0, 7.0])
OFFSET = np.array([500.0, -900.0, 0.0, 0.0, 1200.0])


def table_of(batches):
    """A row for each candidate, with the statistics of both children."""
    return np.vstack([np.hstack([getattr(b, name) for name in SPLIT_STATISTICS]) for b in batches])


def describe(data, rows, left):
    return np.concatenate([moments(data, left), moments(data, rows & ~left)]).ravel()


def scatter(data, rows):
    y, weight = data.y[rows], data.weight[rows]
    return weight @ (y - np.average(y, weights=weight)) ** 2 / data.weight.sum()


@pytest.mark.parametrize("hook", ["env_offsets", "env_scales"])
@pytest.mark.parametrize("risk", ["mse", "nrw", "regret"])
@pytest.mark.parametrize("strategy", ["posthoc", "local", "global"])
def test_envs(strategy, risk, hook):
    criterion, seen = spy(BASES[strategy], hook)
    data = in_bag(DATA, fit(DATA, criterion, risk=risk))
    (envs,) = seen
    _, mean, variance = moments(data, data.weight > 0)
    present = np.arange(N_ENVS) != ABSENT
    offset = variance + mean**2 if risk == "nrw" else np.zeros(N_ENVS)
    for env in np.flatnonzero(present) if risk == "regret" else []:
        own = take(data, data.env == env)
        plain = fit(own, strategy="pooled", bootstrap=False)
        offset[env] = np.average((own.y - plain.predict(own.X)) ** 2, weights=own.weight)

    assert_array_equal(envs.n_rows, np.bincount(data.env, minlength=N_ENVS))
    assert_allclose(envs.share, shares(data))
    assert_allclose(envs.mean, np.where(present, mean, np.nan))
    assert_allclose(envs.variance, np.where(present, variance, np.nan))
    assert_allclose(envs.offset[present], offset[present])
    assert_array_equal(envs.scale, 1)


def test_envs_of_the_out_of_bag_risks():
    criterion = overriding(
        PosthocCriterion, env_offsets=lambda envs: envs.mean, env_scales=lambda e: 1 / e.variance
    )
    data = DATA._replace(weight=DATA.weight + 1)
    forest = fit(data, criterion, n_estimators=30, oob_score=True)
    _, mean, variance = moments(data, data.weight > 0)
    mse = blended_risks(data, forest.oob_prediction_, 1)
    assert_allclose(forest.oob_risks_, (mse - mean) / variance)


@pytest.mark.parametrize("strategy", BASES)
def test_score_is_shown_every_candidate_and_no_other(strategy):
    criterion, seen = spy(BASES[strategy], "score_splits")
    forest = fit(DATA, criterion, strategy=strategy)
    data = in_bag(DATA, forest)
    _, masks = node_rows(forest, data.X)
    splits = [(rows, left) for rows in masks for left in candidates(data, rows, 6)]
    expected, shown = np.array([describe(data, *split) for split in splits]), table_of(seen)

    assert KDTree(shown).query(expected)[0].max() < 1e-7
    distance, match = KDTree(expected).query(shown)
    assert distance.max() < 1e-7
    if strategy != "global-nondfs":  # which scores the open leaves anew after every split
        assert len(shown) == len(expected)
    for batch in seen:
        assert_allclose(batch.env_share, shares(data))
        assert np.allclose(batch.left_weight + batch.right_weight, batch.weight)
    if criterion.split_objective == "pooled":
        gains = [scatter(data, r) - scatter(data, le) - scatter(data, r & ~le) for r, le in splits]
        scores = np.concatenate([batch.score for batch in seen])
        assert_allclose(scores, np.take(gains, match), atol=1e-8)


@pytest.mark.parametrize("terms", [{}, {"offset": OFFSET, "scale": SCALE}], ids=["mse", "own"])
@pytest.mark.parametrize("strategy", ["local", "global"])
def test_score_is_the_decrease_of_the_refitted_objective(strategy, terms):
    criterion, seen = spy(BASES[strategy], "score_splits")
    if terms:
        criterion.env_offsets, criterion.env_scales = lambda envs: OFFSET, lambda envs: SCALE
    forest = fit(DATA, criterion, robustness=0.7, max_depth=2)
    data = in_bag(DATA, forest)
    child, masks = node_rows(forest, data.X)
    shown, scores = KDTree(table_of(seen)), np.concatenate([batch.score for batch in seen])

    def objective(prediction):
        return blended_risks(data, prediction, 0.7, **terms).max()

    def after_split(others, rows, left):
        free = [left, rows & ~left] + [masks[n] for n in others if strategy == "global"]
        return refit(data, prediction, free, 0.7, **terms)

    prediction = refit(data, 0.0, masks[:1], 0.7, **terms)
    for node, others in [(0, []), (1, [2]), (2, [3, 4])]:
        for left in list(candidates(data, masks[node], 6))[::25]:
            decrease = objective(prediction) - objective(after_split(others, masks[node], left))
            score = scores[shown.query(describe(data, masks[node], left))[1]]
            assert score == pytest.approx(decrease, abs=1e-4 * data.y.var())
        prediction = after_split(others, masks[node], masks[child[node]])


def test_statistics_carry_over_from_one_batch_to_the_next():
    rng = np.random.default_rng(0)
    n_rows, n_envs = 3000, 60
    y, env = rng.normal(size=n_rows), np.arange(n_rows) % n_envs
    criterion, seen = spy(Criterion, "score_splits")
    data = Data(np.arange(n_rows)[:, None], y, env, None)
    fit(data, criterion, bootstrap=False, max_depth=1, min_samples_leaf=1)
    assert len(seen) > 1

    weight = np.eye(n_envs)[env] * n_envs / n_rows
    sums = np.array([weight * y[:, None] ** power for power in range(3)]).cumsum(axis=1)
    table = table_of(seen).reshape(n_rows - 1, 2, 3, n_envs)
    for side, expected in enumerate([sums[:, :-1], sums[:, -1:] - sums[:, :-1]]):
        part, mean, spread = table[:, side].transpose(1, 0, 2)
        assert_allclose([part, part * mean, spread + part * mean**2], expected, atol=1e-12)


@pytest.mark.parametrize("terms", [{}, {"offset": OFFSET, "scale": SCALE}], ids=["mse", "own"])
@pytest.mark.parametrize("strategy", BASES)
def test_cells(strategy, terms):
    seen = []

    def solve(cells):
        seen.append(cells)
        return cells.solve()

    criterion = overriding(BASES[strategy], leaf_values=solve)
    if terms:
        criterion.env_offsets, criterion.env_scales = lambda envs: OFFSET, lambda envs: SCALE
    forest = fit(DATA, criterion, strategy=strategy, robustness=0.7, max_depth=3)
    data, (cells,) = in_bag(DATA, forest), seen
    child, masks = node_rows(forest, data.X)
    leaves = masks[leaves_in_order(child)]

    expected = np.array([moments(data, rows) for rows in leaves])
    table = np.zeros((cells.n_leaves, 3, N_ENVS))
    table[cells.leaf, :, cells.env] = np.transpose([cells.weight, cells.mean, cells.scatter])
    assert_allclose(table, expected, atol=1e-9)
    assert len(cells.leaf) == np.count_nonzero(expected[:, 0]) < len(leaves) * (N_ENVS - 1)
    assert (np.diff(cells.leaf) >= 0).all()
    assert_allclose(cells.env_share, shares(data))
    assert_array_equal(cells.env_offset, terms.get("offset", 0))
    assert_array_equal(cells.env_scale, terms.get("scale", 1))
    assert cells.robustness == 0.7
    assert_allclose(forest.predict(data.X), refit(data, 0.0, leaves, 0.7, **terms), atol=0.02)


@pytest.mark.parametrize("strategy", ["posthoc", "local"])
def test_cells_hold_the_values_that_the_leaves_grew_with(strategy):
    forest = fit(DATA, overriding(BASES[strategy], leaf_values=lambda cells: cells.value))
    grown = fit(DATA, strategy="local" if strategy == "local" else "pooled")
    assert_allclose(forest.predict(DATA.X), grown.predict(DATA.X))


@pytest.mark.parametrize("strategy", ["posthoc", "local", "global"])
@pytest.mark.parametrize(
    ("hook", "powers"),
    [
        ("env_offsets", {"share": 0, "mean": 1, "variance": 2, "offset": 2, "scale": 0}),
        ("score_splits", {"score": 2, "left_weight": 0, "left_mean": 1, "right_scatter": 2}),
        ("leaf_values", {"weight": 0, "mean": 1, "scatter": 2, "value": 1, "env_offset": 2}),
    ],
)
def test_statistics_follow_the_units_of_y(strategy, hook, powers):
    criterion, seen = spy(BASES[strategy], hook)
    for factor in (1, 2.0**-40):
        fit(DATA._replace(y=DATA.y * factor), criterion, risk="nrw", max_depth=1)
    plain, scaled = seen
    for name, power in powers.items():
        assert_array_equal(getattr(scaled, name), getattr(plain, name) * factor**power, name)
