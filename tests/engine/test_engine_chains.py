"""The chains' kernels, against plain NumPy and finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference_chains import reference_chain, walk_small_trees

from maxrm._boosting.learners.binning import bin_features
from maxrm._boosting.model.chains import Chains
from maxrm._forest.model.trees import Trees
from maxrm._risk.losses.classes import LogLoss
from maxrm._risk.losses.poisson import PoissonDeviance
from maxrm._risk.losses.squared import SquaredError
from maxrm.engine.chains import ByteTable, SmallTrees, TreeShape, add_trees, grow_chain

# With the number of outputs, and the factor by which each exceeds what the kernels differentiate.
LOSSES = {
    "identity": (SquaredError(), 1, 2),
    "log": (PoissonDeviance(), 1, 2),
    "logit": (LogLoss(np.zeros(2)), 1, 1),
    "softmax": (LogLoss(np.zeros(3)), 3, 1),
}
every_link = pytest.mark.parametrize("link", LOSSES)
WHOLE = {"row_fraction": 1.0, "feature_fraction": 1.0}


def make_problem(link, n_rows=700, n_features=4, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, n_features))
    X[:, 0] = rng.integers(6, size=n_rows)
    signal = np.sin(2 * X[:, -1]) + X[:, 0] / 3
    is_missing = rng.random(X.shape) < 0.1 * (np.arange(n_features) % 2)
    signal, X[is_missing] = signal + is_missing.sum(axis=1), np.nan
    noisy = signal + rng.normal(size=n_rows)
    y = {
        "identity": noisy,
        "log": rng.poisson(np.exp(signal / 2)),
        "logit": noisy > 1,
        "softmax": np.digitize(noisy, [0.5, 1.5]),
    }[link]
    weight = rng.uniform(0.5, 2, n_rows) * (np.arange(n_rows) % 5 > 0)
    return X, y.astype(float), weight.astype(np.float32)


def table_of(X):
    edges, codes = bin_features(X, 1)
    return edges, ByteTable(codes, len(X))


def grow(X, link, y, weight, shape, n_rounds, seed=0):
    (edges, table), scores = table_of(X), np.zeros((LOSSES[link][1], len(y)))
    trees, gains = grow_chain(table, link, y, weight, scores, shape, n_rounds, seed)
    return edges, table, trees, scores, gains


@every_link
@pytest.mark.parametrize("n_features", [1, 4, 14, 27])
def test_a_chain_is_that_of_the_reference(link, n_features):
    X, y, weight = make_problem(link, n_features=n_features)
    shape = TreeShape(6, 15, 0.3, ridge=2.0, **WHOLE)
    _, table, trees, scores, gains = grow(X, link, y, weight, shape, 3)
    expected, expected_gains, features = reference_chain(table.by_row, link, y, weight, shape, 3)
    assert_array_equal(trees.feature, features)
    assert_allclose(scores[:, weight > 0], expected[:, weight > 0], atol=1e-5)
    assert_allclose(gains, expected_gains, rtol=1e-3)


@every_link
def test_the_gradients_and_curvatures_are_those_of_finite_differences(link):
    """A tree on one row is that row's Newton step, which under two ridges gives both."""
    (loss, n_outputs, factor), rng = LOSSES[link], np.random.default_rng(0)
    _, table = table_of(np.zeros((1, 1)))
    for y in make_problem(link)[1][:12, None]:
        start = rng.uniform(-3, 3, (n_outputs, 1))

        def loss_at(shift, y=y, start=start):
            return loss.raw_losses(y, (start + shift).T if n_outputs > 1 else (start + shift)[0])

        moves = 1e-4 * np.eye(n_outputs)[..., None]
        above, below = (np.ravel([loss_at(sign * move) for move in moves]) for sign in (1, -1))
        gradient, curvature = (above - below) / 2e-4, (above + below - 2 * loss_at(0)) / 1e-8
        for ridge in (3.0, 30.0):
            scores, shape = start.copy(), TreeShape(2, 1, 1.0, ridge, **WHOLE)
            grow_chain(table, link, y, np.ones(1, np.float32), scores, shape, 1, 0)
            expected = -gradient / (curvature + factor * ridge)
            assert_allclose((scores - start)[:, 0], expected, rtol=1e-4, atol=1e-7)


@every_link
@pytest.mark.parametrize("n_rows", [1, 127, 128, 129, 2500])
def test_all_ways_of_applying_the_trees_agree(link, n_rows):
    X, y, weight = make_problem(link)
    edges, _, trees, scores, _ = grow(X, link, y, weight, TreeShape(40, 2, 0.3), 3)
    chains = Chains(trees, edges, None, np.ones(len(scores)))
    assert_array_equal(chains.predict(X, 1).T, scores)

    new = 1.5 * make_problem(link, n_rows, seed=1)[0][:, ::-1]
    assert_allclose(chains.predict(new, 2), walk_small_trees(trees, edges, new, len(scores)))
    nodes, n_trees = chains.nodes(), len(trees.output)
    rest = {"gain": nodes["weight"], "mixture": np.ones((n_trees, 1)), "gap": np.zeros(n_trees)}
    last = Trees(nodes | rest, 4).predict(new, 1.0 * (trees.output == len(scores) - 1))
    assert_allclose(last, chains.predict(new, 1)[:, -1], atol=1e-12)


def test_rows_that_are_held_out_change_nothing():
    X, y, weight = make_problem("identity")
    first, second = (
        grow(X, "identity", each, weight, TreeShape(8, 5, 0.1), 5)[3]
        for each in (y, np.where(weight > 0, y, 1e6))
    )
    assert_array_equal(first, second)


def test_a_round_draws_its_part_of_the_rows():
    """A leaf of equal rows takes a step of n / (n + ridge)."""
    shape, ones = TreeShape(2, 1, 1.0, ridge=10_000.0, row_fraction=0.75), np.ones(10_000)
    value = grow(ones[:, None], "identity", ones, ones.astype(np.float32), shape, 1)[2].value[0]
    assert 10_000 * value / (1 - value) == pytest.approx(7500, abs=200)


def test_a_node_draws_its_part_of_the_features():
    X = np.random.default_rng(0).normal(size=(200, 4))
    shape = TreeShape(2, 1, 1e-9, feature_fraction=0.5)
    trees = grow(X, "identity", X[:, 0].copy(), np.ones(200, np.float32), shape, 400)[2]
    assert np.mean(trees.feature == 0) == pytest.approx(0.5, abs=0.08)


@pytest.mark.parametrize("most_cuts", [1, 4, 7, 39])
def test_a_node_tries_evenly_spaced_cuts_from_a_random_one(most_cuts):
    """With a step at the middle of 40 values, the best of such cuts is the one nearest to it."""
    x, spacing = np.arange(400.0) % 40, -(-39 // most_cuts)
    shape = TreeShape(2, 1, 1e-9, most_cuts=most_cuts)
    trees = grow(x[:, None], "identity", 1.0 * (x >= 20), np.ones(400, np.float32), shape, 999)[2]
    counts = np.bincount(trees.cut)
    assert np.count_nonzero(counts) in (spacing, spacing + 1)
    assert np.abs(trees.cut.astype(int) - 20).max() == spacing // 2
    assert counts.max() < 2 * 999 / spacing


@pytest.mark.parametrize("most_cuts", [0, 1, 8])
def test_a_cut_lies_in_the_middle_of_the_values_that_no_row_has(most_cuts):
    x = np.arange(410.0) % 41  # codes 1 to 41, of which only the ends are not held out
    weight, shape = (x % 40 == 0).astype(np.float32), TreeShape(2, 1, 1e-9, most_cuts=most_cuts)
    assert set(grow(x[:, None], "identity", x, weight, shape, 50)[2].cut) == {20}


@every_link
@pytest.mark.parametrize("most_cuts", [1, 8])
def test_leaves_after_few_cuts_are_the_newton_steps_of_their_rows(link, most_cuts):
    """The sums of the merged bins must be those of the rows that the stored cuts send there."""
    X, y, weight = make_problem(link)
    shape = TreeShape(12, 5, 0.3, ridge=2.0, most_cuts=most_cuts)
    scores = grow(X, link, y, weight, shape, 1)[3]
    loss, n_outputs, factor = LOSSES[link]
    start = np.zeros((len(y), n_outputs)) if link == "softmax" else np.zeros(len(y))
    gradient, curvature = (each.reshape(len(y), -1) / factor for each in loss.derivatives(y, start))
    for own, g, h in zip(scores, gradient.T, curvature.T, strict=True):
        values, leaf = np.unique(own, return_inverse=True)
        newton = -np.bincount(leaf, weight * g) / (np.bincount(leaf, weight * h) + shape.ridge)
        assert len(values) == 12
        assert_allclose(values, shape.step * newton.clip(-4, 4), atol=1e-5)


@pytest.mark.parametrize(("size", "heavy"), [(1e-12, 1), (1e12, 1), (1, 1e6)])
def test_sums_neither_overflow_nor_vanish(size, heavy):
    """All gradients have one sign, which is the worst case for their sum."""
    x = np.arange(100_000) % 2
    weight = np.where(np.arange(len(x)) < 2, heavy, 1).astype(np.float32)
    shape = TreeShape(2, 1, 1.0, ridge=1e-6, **WHOLE)
    scores = grow(1.0 * x[:, None], "identity", size * (1.0 + x), weight, shape, 1)[3]
    assert_allclose(scores[0], size * (1 + x), rtol=1e-3)


@pytest.mark.parametrize("link", ["log", "logit", "softmax"])
def test_extreme_scores_give_bounded_steps(link):
    X, y, weight = make_problem(link)
    scores = np.random.default_rng(0).choice([-1e4, 1e4], (LOSSES[link][1], len(y)))
    trees, _ = grow_chain(table_of(X)[1], link, y, weight, scores, TreeShape(8, 5, 0.1), 2, 0)
    assert np.abs(trees.value).max() <= np.float32(0.4)


@pytest.mark.parametrize(
    "column",
    [
        np.random.default_rng(0).lognormal(size=5000, sigma=3),
        np.r_[np.zeros(4000), np.arange(1000)],
        np.arange(255.0),
        np.arange(256.0),
        1 + np.arange(300) * 2.0**-52,
        np.r_[-1.7e308, 1.7e308, np.linspace(-1, 1, 400), -0.0, np.nan, 5e-324],
        np.full(5, np.nan),
    ],
)
def test_a_code_is_the_place_among_the_edges(column):
    edges, codes = bin_features(column[:, None], 2)
    expected = np.where(np.isnan(column), 0, edges.edge.searchsorted(column) + 1)
    assert_array_equal(codes[0, : len(column)], expected)
    n_values = len(np.unique(column[~np.isnan(column)]))
    assert len(np.unique(expected[expected > 0])) >= (n_values if n_values < 256 else 245)


def test_arrays_that_do_not_fit_are_refused():
    X, y, weight = make_problem("identity")
    _, table, trees, scores, _ = grow(X, "identity", y, weight, TreeShape(8, 5, 0.1), 2)
    with pytest.raises(ValueError, match="do not fit"):
        grow_chain(table, "identity", y[1:], weight, scores, TreeShape(8, 5, 0.1), 1, 0)
    with pytest.raises(ValueError, match="cannot be grown"):
        grow_chain(table, "identity", y, weight, scores, TreeShape(256, 5, 0.1), 1, 0)
    changes = [{name: array[1:]} for name, array in trees._asdict().items()]
    changes += [{"feature": trees.feature + 4}, {"feature": ~trees.feature}]
    for change in [*changes, {"output": trees.output + 1}]:
        with pytest.raises(ValueError, match="do not fit"):
            add_trees(SmallTrees(**trees._asdict() | change), table.by_column, scores)
