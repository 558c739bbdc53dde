"""Exhaustive split searches, which replay the growth of a fitted tree and judge every step."""

from typing import NamedTuple

import numpy as np
from numpy.testing import assert_allclose
from reference import Objective, node_members, nodes_of


def candidate_splits(X, inside, min_samples_leaf):
    """The left child, as a mask of all rows, of each way to split the rows ``inside``."""
    found = []
    for x in X.T:
        below = inside & (x <= np.unique(x[inside & ~np.isnan(x)])[:, None])
        found.append(below)
        if (missing := inside & np.isnan(x)).any():
            found.append(below | missing)
    left = np.vstack(found)
    size = left.sum(axis=1)
    return left[np.minimum(size, inside.sum() - size) >= min_samples_leaf]


def pooled_gains(rows, inside, left):
    """The decrease of the pooled MSE for each left child."""
    weight = rows.weight * inside / rows.weight.sum()
    deviation = weight * (rows.y - np.average(rows.y, weights=weight))
    right = inside & ~left
    return sum((side @ deviation) ** 2 / (side @ weight) for side in (left, right))


def _may_split(inside, depth, params):
    too_deep = params["max_depth"] is not None and depth >= params["max_depth"]
    return not too_deep and inside.sum() >= params["min_samples_split"]


def _depths(child):
    depth = np.zeros(len(child), int)
    for node in np.flatnonzero(child >= 0):
        depth[child[node] : child[node] + 2] = depth[node] + 1
    return depth


def check_pooled_splits(tree, rows):
    """Every split has the largest gain of its node, and no leaf has a split worth making."""
    params, nodes = tree.get_params(), nodes_of(tree)
    members, depth = node_members(nodes, rows.X), _depths(nodes["child"])
    tolerance = 1e-10 * rows.variance
    for node, (inside, child) in enumerate(zip(members, nodes["child"], strict=True)):
        if not _may_split(inside, depth[node], params):
            assert child < 0
            continue
        left = candidate_splits(rows.X, inside, params["min_samples_leaf"])
        best = pooled_gains(rows, inside, left).max(initial=0)
        if child < 0:
            assert best <= params["min_risk_decrease"] + tolerance
        else:
            assert (left == members[child]).all(axis=1).any()
            gain = pooled_gains(rows, inside, members[child])
            assert gain >= max(best, params["min_risk_decrease"]) - tolerance
            assert gain > 0


class Optima(NamedTuple):
    """One entry a program. The bounds hold however far the iteration got."""

    lower: np.ndarray
    upper: np.ndarray
    prediction: np.ndarray  # attains the upper bound


def solve_each(objective, leaf, frozen=None):
    """Solve one program for each row of ``leaf``, which labels the data's rows by their leaves.

    Rows where ``frozen`` is not NaN keep that prediction. The method follows the central path of
    the dual to rounding error, as a cone solver's 1e-9 cannot rank splits by the pooled term.
    """
    y, share, rho = objective.rows.y, objective.share, objective.rho
    frozen = np.full(len(y), np.nan) if frozen is None else frozen
    free, unit = np.isnan(frozen), objective.rows.variance
    shape = n_programs, _, n_envs = len(leaf), leaf.max() + 1, len(share)
    program = np.arange(n_programs)[:, None]
    cell = np.ravel_multi_index((program, leaf, objective.env), shape)

    def by_cell(values):
        values = np.broadcast_to(values * objective.weight * free, cell.shape)
        return np.bincount(cell.ravel(), values.ravel(), np.prod(shape)).reshape(shape)

    mass = by_cell(1.0)
    mean = by_cell(y) / np.where(mass > 0, mass, 1)
    constant = by_cell((y - mean.ravel()[cell]) ** 2).sum(axis=1)
    constant += objective.risks(np.where(free, y, frozen))

    def evaluate(multipliers):
        mixture = rho * multipliers + (1 - rho) * share
        weight = mass * mixture[:, None]
        total = weight.sum(axis=2, keepdims=True)
        total[total == 0] = 1
        value = (weight * mean).sum(axis=2, keepdims=True) / total
        slope = mass * (value - mean)
        risks = (slope * (value - mean)).sum(axis=1) + constant
        return value[..., 0], risks, (mixture * risks).sum(axis=1), slope / np.sqrt(total)

    multipliers = np.full((n_programs, n_envs), 1 / n_envs)
    lower, upper = np.full(n_programs, -np.inf), np.full(n_programs, np.inf)
    best, slack = np.zeros(shape[:2]), np.full(multipliers.shape, 10 * unit)
    system = np.zeros((n_programs, n_envs + 1, n_envs + 1))
    value, risks, bound, root = evaluate(multipliers)
    for _ in range(150):
        reached = rho * risks.max(axis=1) + (1 - rho) * risks @ share
        best[reached < upper] = value[reached < upper]
        lower, upper = np.maximum(lower, bound), np.minimum(upper, reached)
        # Only the programs that may yet be the best of the batch need every digit.
        if ((upper - lower <= 1e-14 * unit) | (lower > upper.min())).all():
            break
        # A primal-dual Newton step, in the relative changes of the multipliers.
        product = multipliers * slack
        barrier = np.maximum(0.05 * (upper - lower)[:, None] / n_envs, 1e-17 * unit)
        root = rho * root * multipliers[:, None]
        curvature = product[..., None] * np.eye(n_envs) + 2 * root.transpose(0, 2, 1) @ root
        system[:, :-1, :-1] = curvature * (1 + 1e-14 * np.eye(n_envs))
        system[:, :-1, -1] = system[:, -1, :-1] = multipliers
        gradient = np.zeros((n_programs, n_envs + 1, 1))
        gradient[:, :-1, 0] = rho * (risks - risks.max(axis=1)[:, None]) * multipliers + barrier
        step = np.linalg.solve(system, gradient)[:, :-1, 0]
        slack *= np.maximum(barrier / product - step, 0.1)
        step /= np.maximum(-step.min(axis=1) / 0.95, 1)[:, None]
        start, least = multipliers, bound - 1e-13 * (unit + np.abs(bound))
        for _ in range(30):
            multipliers = start * (1 + step) / (start * (1 + step)).sum(axis=1, keepdims=True)
            value, risks, bound, root = evaluate(multipliers)
            too_far = bound + (barrier * np.log(multipliers / start)).sum(axis=1) < least
            if not too_far.any():
                break
            step[too_far] /= 2
    return Optima(lower, upper, np.where(free, best[program, leaf], frozen))


def check_refit_splits(tree, rows, tolerance=1e-11):
    """Replay a local or global tree: each split is a best one, and growth stops only when it must.

    ``tolerance`` is for objectives, relative to the variance of y.
    """
    params, nodes = tree.get_params(), nodes_of(tree)
    objective, child = Objective(rows, params), nodes["child"]
    members, depth = node_members(nodes, rows.X), _depths(child)
    least, tolerance = params["min_risk_decrease"], tolerance * rows.variance
    depth_first = params["strategy"] != "global-nondfs"
    leaf = np.zeros(len(rows.y), int)
    prediction = solve_each(objective, leaf[None]).prediction[0]
    waiting, n_leaves = [0], 1
    while waiting and n_leaves != params["max_leaf_nodes"]:
        searched = [waiting.pop()] if depth_first else waiting
        options = [
            candidate_splits(rows.X, members[node], params["min_samples_leaf"])
            for node in searched
            if _may_split(members[node], depth[node], params)
        ]
        left = np.vstack([np.zeros((0, len(leaf)), bool), *options])
        frozen = None
        if params["strategy"] == "local":
            frozen = np.where(members[searched[0]], np.nan, prediction)
        present, best = objective(prediction), np.inf
        if len(left):
            best = solve_each(objective, np.where(left, n_leaves, leaf), frozen).lower.min()

        taken = [node for node in searched if child[node] == 2 * n_leaves - 1]
        if not taken:
            assert present - best <= least + tolerance, f"growth stopped early at {searched}"
            if depth_first:
                continue
            break
        (node,) = taken
        assert (left == members[child[node]]).all(axis=1).any(), f"node {node} may not split so"
        leaf = np.where(members[child[node]], n_leaves, leaf)
        chosen = solve_each(objective, leaf[None], frozen)
        assert chosen.upper[0] - best <= tolerance, f"node {node} has a better split"
        assert present - chosen.lower[0] >= least - tolerance, f"node {node} gains too little"
        prediction, n_leaves = chosen.prediction[0], n_leaves + 1
        waiting = [other for other in waiting if other != node] + [child[node] + 1, child[node]]

    assert n_leaves == tree.get_n_leaves(), "the leaves were split in another order, or too often"
    # A degenerate two-leaf program passes on the square root of its rounding error to the next.
    drift = 1e-6 * rows.variance if params["strategy"] == "local" else 100 * tolerance
    assert abs(objective(tree.predict(rows.X)) - objective(prediction)) <= drift
    if params["solver"] == "auto":
        assert_allclose(tree.predict(rows.X), prediction, atol=1e-4 * np.sqrt(rows.variance))
