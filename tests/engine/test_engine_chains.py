"""The grower of a chain's trees, against plain NumPy and brute force."""

import threading
from concurrent.futures import CancelledError

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from reference_chains import best_gain, derivatives, gain_of, goes_right, sum_of_trees, walk

from maxrm.engine.chains import (
    BLOCK,
    LANES,
    MOST_SHARD_ROWS,
    ByteTable,
    ChainGrower,
    ChainShard,
    Derivatives,
    Lanes,
    LeafRule,
    Room,
    Search,
    ShardRun,
    TreeAdder,
    has_exact_sums,
)

every_kernel = pytest.mark.parametrize("kernel", ["squared", "tweedie", "logistic", "softmax"])
RULE = LeafRule(0.3, ridge=2.0)
SEARCH = Search(12, 3, row_fraction=0.7, wave_fraction=0.5, sharp_gain=0.05)
# The search rounds gradients to this many steps on each side of 0, so whole numbers up to it stay.
LARGEST_GRADIENT = 127


def make_problem(kernel="squared", n_rows=700, n_features=4, top=255, seed=0):
    """Codes, of which the odd features' have gaps; y; and weights."""
    rng = np.random.default_rng(seed)
    codes = rng.integers(1, top + 1, (n_features, n_rows))
    codes[1::2] *= rng.random(codes[1::2].shape) > 0.15
    signal = np.sin(5 * codes[-1] / top) + codes[0] / top + rng.normal(size=n_rows)
    y = {
        "squared": signal,
        "tweedie": rng.poisson(np.exp(signal / 2)),
        "logistic": signal > 1,
        "softmax": np.digitize(signal, [0, 1]),
    }[kernel]
    return codes.astype(np.uint8), y.astype(float), rng.uniform(0.5, 2, n_rows).astype(np.float32)


def lanes_of(codes, sign=0, n_groups=1):
    """The features in turn, and again until they fill whole groups."""
    feature = np.arange(max(-(-len(codes) // LANES), n_groups) * LANES, dtype=np.int32) % len(codes)
    top, has_gaps = codes.max(axis=1), (codes == 0).any(axis=1).astype(np.uint8)
    signs = np.broadcast_to(np.int8(sign), len(codes))[feature]
    return Lanes(feature, top[feature], has_gaps[feature], signs, np.full_like(top[feature], 255))


def table_of(codes, lanes=None):
    by_column = np.pad(codes, [(0, 0), (0, -codes.shape[1] % BLOCK)]).copy()
    return ByteTable(by_column, (lanes or lanes_of(codes)).feature, codes.shape[1])


def shard_of(
    codes, y, weight=None, kernel="squared", held=(0, 0), start=0.0, lanes=None, **options
):
    """A shard, and the scores that its chain adds to."""
    weight = np.ones(len(y), np.float32) if weight is None else weight
    scores = np.full((3 if kernel == "softmax" else 1, len(y)), start, np.float32)
    source = Derivatives(kernel, 1)
    return ChainShard(table_of(codes, lanes), y, weight, scores, held, source, **options), scores


def grow(codes, *rows, search=SEARCH, rule=RULE, n_rounds=3, lanes=None, **options):
    shard, scores = shard_of(codes, *rows, lanes=lanes, **options)
    grower = ChainGrower(shard, lanes or lanes_of(codes), search, rule, n_rounds, 0)
    grower.grow([])
    return grower.trees(), scores, grower.gains


def assert_newton_steps(trees, codes, y, weight, kernel, rule=RULE):
    scores = np.zeros((trees.value.shape[1], len(y)))
    for leaf, values in walk(trees, codes):
        member = weight * (leaf == np.arange(len(values))[:, None])
        gradient, curvature = (member @ each.T for each in derivatives(kernel, y, scores))
        step = -gradient / (curvature + rule.ridge)
        step = np.log1p(step) if rule.is_multiplicative else step
        assert_allclose(values, 0.3 * step.clip(-rule.most_step, rule.most_step), atol=1e-5)
        scores += values[leaf].T


@every_kernel
@pytest.mark.parametrize(("n_rows", "n_features"), [(1, 1), (129, 1), (700, 4), (1100, 70)])
def test_leaves_are_the_newton_steps_of_all_their_training_rows(kernel, n_rows, n_features):
    codes, y, weight = make_problem(kernel, n_rows, n_features)
    rule = RULE._replace(most_step=0.8, is_multiplicative=kernel == "tweedie")
    held = n_rows // 5, n_rows // 3
    more_cuts = {"search": SEARCH._replace(n_groups=3), "lanes": lanes_of(codes, n_groups=3)}
    trees, scores, _ = grow(codes, y, weight, kernel, held, rule=rule, **more_cuts)
    assert trees.n_splits.max() == (11 if n_rows > 1 else 0)
    weight[slice(*held)] = 0
    assert_newton_steps(trees, codes, y, weight, kernel, rule)
    assert_allclose(scores, sum_of_trees(trees, codes), atol=1e-6)


def test_a_leafs_share_is_its_part_of_the_curvature():
    codes, y, weight = make_problem()
    trees = grow(codes, y, weight, n_rounds=1)[0]
    ((leaf, _),) = walk(trees, codes)
    assert_allclose(trees.share, np.bincount(leaf, weight) / weight.sum(), rtol=1e-5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize(
    ("n_features", "top", "tries"),
    [
        (1, 255, {"sharp_gain": 0}),
        (5, 3, {"n_groups": 32}),
        (40, 3, {"n_groups": 128}),
    ],
    ids=["all cuts of the best feature", "many drawn cuts", "more features than lanes"],
)
def test_where_all_cuts_are_tried_each_split_is_the_best_one(
    n_features, top, tries, is_sparse, seed
):
    codes, y, _ = make_problem("squared", 600, n_features, top, seed)
    if is_sparse:  # most rows have the same codes, which are not all the lowest
        codes[:, np.arange(600) % 7 > 1] = 1 + np.arange(n_features)[:, None] % 3
    y = np.round(y / np.abs(y).max() * LARGEST_GRADIENT)
    n_leaves = 2 if n_features == 1 else 6
    search = Search(n_leaves, 20, **tries)
    lanes = lanes_of(codes, n_groups=search.n_groups)
    trees, _, gains = grow(codes, y, search=search, lanes=lanes, n_rounds=1)
    assert trees.n_splits[0] == n_leaves - 1
    leaf, expected_gains = np.zeros(len(y), int), np.zeros(n_features)
    for split, (parent, feature) in enumerate(zip(trees.leaf, trees.feature, strict=True)):
        best = max(best_gain(codes[:, leaf == k], y[leaf == k], 20, 2) for k in range(split + 1))
        right = goes_right(codes[feature], trees.cut[split], trees.missing_left[split])
        assert gain_of(y[leaf == parent], right[leaf == parent], 2) == pytest.approx(best, rel=1e-4)
        leaf[(leaf == parent) & right] = split + 1
        expected_gains[feature] += best
    assert_allclose(gains, expected_gains, rtol=1e-3)


@pytest.mark.parametrize("gaps_are", ["low", "high", "apart"])
def test_a_step_is_cut_exactly_with_the_gaps_on_their_side(gaps_are):
    """The gaps' side is drawn with the first cut, so a second may be needed to move them."""
    codes = (np.arange(2010) * 7 % 201).astype(np.uint8)[None]
    y = codes[0] == 0 if gaps_are == "apart" else goes_right(codes[0], 77, gaps_are == "low")
    search, rule = Search(3, 1, sharp_gain=0.05), LeafRule(1.0, ridge=1e-6)
    assert_allclose(grow(codes, 1.0 * y, search=search, rule=rule, n_rounds=1)[1][0], y, atol=1e-5)


def test_later_gaps_go_to_the_larger_child():
    codes = (np.arange(1000) * 7 % 100 + 1).astype(np.uint8)[None]
    for cut in (20, 80):
        trees = grow(codes, 1.0 * (codes[0] > cut), search=Search(2, 1, sharp_gain=0))[0]
        assert (trees.cut[0], trees.missing_left[0]) == (cut, cut > 50)


def test_no_leaf_has_fewer_rows_than_it_must():
    codes, y, _ = make_problem()
    trees = grow(codes, y, search=Search(255, 15, wave_fraction=1.0))[0]
    assert min(np.bincount(leaf).min() for leaf, _ in walk(trees, codes)) == 15


def test_the_largest_tree_on_the_largest_shard():
    codes, y, weight = make_problem(n_rows=MOST_SHARD_ROWS)
    search = Search(255, 1, wave_fraction=1.0, sharp_gain=0)
    trees = grow(codes, y, weight, search=search, n_rounds=1)[0]
    assert trees.n_splits[0] == 254
    assert_newton_steps(trees, codes, y, weight, "squared")


def test_a_feature_without_a_chance_is_never_split():
    codes, y, _ = make_problem()
    lanes = lanes_of(codes)
    lanes.chance[lanes.feature == 3] = 0
    assert set(grow(codes, y, lanes=lanes)[0].feature) == {0, 1, 2}


@every_kernel
def test_rows_that_are_held_out_change_nothing(kernel):
    codes, y, weight = make_problem(kernel)
    first = grow(codes, y, weight, kernel, (100, 300))
    y[100:300], weight[100:300] = 1, 1e9
    assert_equal(grow(codes, y, weight, kernel, (100, 300)), first)


@pytest.mark.parametrize("sign", [1, -1])
def test_every_tree_is_monotone_where_it_must_be(sign):
    codes, y, weight = make_problem(top=30)
    search = SEARCH._replace(most_leaves=40, row_fraction=0.3)
    lanes = lanes_of(codes, [0, 0, 0, sign])
    trees = grow(codes, y, weight, search=search, lanes=lanes, n_rounds=10)[0]
    grid = np.repeat(codes, 30, axis=1)
    grid[3] = np.tile(np.arange(1, 31), len(y))
    steps = sign * np.diff([values[leaf].reshape(-1, 30) for leaf, values in walk(trees, grid)])
    assert steps.min() == 0 < steps.max()


def test_a_python_function_stands_in_for_a_kernel():
    codes, y, weight = make_problem()
    y = y.astype(np.float32)
    in_python = grow(codes, y, weight, lambda y, s: (s - y, 0 * s + 1), (100, 300))
    assert_equal(in_python, grow(codes, y, weight, "squared", (100, 300)))


def test_a_drift_is_added_to_the_gradients():
    codes, y, _ = make_problem()
    trees = grow(codes, 0 * y, drift=-y[None].astype(np.float32))[0]
    assert_newton_steps(trees, codes, y, np.ones(len(y)), "squared")


@every_kernel
@pytest.mark.parametrize("guide_counts", [True, False])
def test_requests_and_answers_grow_the_same_trees_as_one_call(kernel, guide_counts):
    codes, y, weight = make_problem(kernel)

    def begin():
        shards, scores = zip(
            *(
                shard_of(codes[:, rows], y[rows], weight[rows], kernel, number=number)
                for number, rows in enumerate(np.split(np.arange(700), [300, 301]))
            ),
            strict=True,
        )
        grower = ChainGrower(shards[0], lanes_of(codes), SEARCH, RULE, 3, 5, guide_counts)
        return grower, list(shards[1:]), scores

    (at_once, others, expected), (stepwise, shards, scores) = begin(), begin()
    at_once.grow(others)
    run = ShardRun(shards)
    while asked := stepwise.request():
        request, by_shard = asked[0], np.zeros((1 if has_exact_sums(asked[0]) else 2, asked[1]))
        run.step(None, request, by_shard)
        sums = by_shard.sum(axis=0)
        assert has_exact_sums(request) == (sums == sums.round()).all()
        if (values := stepwise.take(sums)) is not None:
            run.step(values, None, by_shard)
    assert_equal((stepwise.trees(), scores), (at_once.trees(), expected))
    weight[:300] *= guide_counts
    assert_newton_steps(stepwise.trees(), codes, y, weight, kernel)
    assert_allclose(np.hstack(scores), sum_of_trees(stepwise.trees(), codes), atol=1e-6)


@pytest.mark.parametrize(("size", "heavy"), [(1e-12, 1), (1e12, 1), (1, 1e6)])
def test_sums_neither_overflow_nor_vanish(size, heavy):
    """All gradients have one sign, which is the worst case for their sum."""
    x = np.arange(MOST_SHARD_ROWS) % 2
    weight = np.where(np.arange(len(x)) < 2, heavy, 1).astype(np.float32)
    options = {"search": Search(2, 1), "rule": LeafRule(1.0, ridge=1e-6), "n_rounds": 1}
    scores = grow(np.uint8(x + 1)[None], size * (1.0 + x), weight, **options)[1]
    assert_allclose(scores[0], size * (1 + x), rtol=1e-3)


@pytest.mark.parametrize("kernel", ["tweedie", "logistic", "softmax"])
def test_extreme_scores_give_bounded_steps(kernel):
    codes, y, weight = make_problem(kernel)
    start = np.random.default_rng(0).choice([-1e4, 1e4], (3 if kernel == "softmax" else 1, len(y)))
    trees = grow(codes, y, weight, kernel, start=start, rule=LeafRule(0.1, most_step=4))[0]
    assert np.abs(trees.value).max() <= np.float32(0.4)


@pytest.mark.parametrize("kernel", ["squared", "softmax"])
@pytest.mark.parametrize("kind", [np.float32, np.float64])
@pytest.mark.parametrize("n_rows", [1, 127, 128, 129, 4500])
def test_fitted_trees_are_applied_as_the_reference_walks_them(kernel, kind, n_rows):
    codes, y, weight = make_problem(kernel)
    trees, own, _ = grow(codes, y, weight, kernel, search=SEARCH._replace(most_leaves=70))
    new, scores = make_problem(n_rows=n_rows, seed=1)[0][::-1], np.ones((len(own), n_rows), kind)
    TreeAdder(trees, 4, len(own)).add(table_of(new).by_column, scores)
    assert_allclose(scores, 1 + sum_of_trees(trees, new), atol=1e-6)


def test_a_stop_from_another_thread_ends_the_growth():
    (codes, y, _), stop = make_problem(n_rows=20_000), threading.Event()
    grower = ChainGrower(shard_of(codes, y)[0], lanes_of(codes), SEARCH, RULE, 5000, 0)
    stop.set()
    with pytest.raises(CancelledError):
        grower.grow([], stop)
    assert len(grower.trees().n_splits) < 5000


def test_a_shard_whose_arrays_do_not_fit_is_refused():
    codes, y, weight = make_problem()
    table, scores = table_of(codes), np.zeros((1, 700), np.float32)
    sound = {"table": table, "y": y, "weight": weight, "scores": scores, "held": (0, 0)}
    changes = [
        {"y": y[1:]},
        {"weight": weight[1:]},
        {"scores": scores[:, 1:]},
        {"drift": scores[:0]},
    ]
    changes += [{"held": held} for held in [(-1, 0), (5, 4), (0, 701)]]
    changes += [{"table": table_of(codes[:, 1:])}]
    for change in changes:
        with pytest.raises(ValueError, match="do not fit"):
            ChainShard(derivatives=Derivatives("squared"), **sound | change)
    with pytest.raises(ValueError, match="do not fit"):
        shard_of(*make_problem(n_rows=MOST_SHARD_ROWS + 1))
    with pytest.raises(ValueError, match="no kernel"):
        Derivatives("cubic")
    with pytest.raises(ValueError, match="do not fit"):
        Derivatives("squared")(y[1:], weight, scores)
    with pytest.raises(ValueError, match="for each row"):
        grow(codes, y, weight, lambda y, scores: (y[1:], y[1:]))


def test_settings_that_cannot_be_grown_are_refused():
    codes, y, _ = make_problem()
    lanes = lanes_of(codes)
    wrong = {"most_leaves": [1, 256], "least_rows": [0], "n_groups": [0, 2]}
    wrong["row_fraction"] = [0, 1.5, np.nan]
    changes = [{"search": SEARCH._replace(**{k: v})} for k, values in wrong.items() for v in values]
    changes += [{"lanes": lanes._replace(**{k: v[1:]})} for k, v in lanes._asdict().items()]
    changes += [{"lanes": lanes._replace(feature=lanes.feature + shift)} for shift in (-1, 1)]
    sound = {"lanes": lanes, "search": SEARCH, "rule": RULE, "n_rounds": 1, "seed": 0}
    for change in [*changes, {"rule": LeafRule(0.1, ridge=0)}]:
        with pytest.raises(ValueError, match="cannot be grown"):
            ChainGrower(shard_of(codes, y)[0], **sound | change)


def test_lanes_that_do_not_fit_their_codes_are_refused():
    codes = make_problem()[0]
    feature, padded = lanes_of(codes).feature, table_of(codes).by_column
    wrong = [(padded, each, 700) for each in (feature + 1, ~feature, feature[1:], feature[:0])]
    for arguments in [*wrong, (padded, feature, 769), (padded, feature, 0), (codes, feature, 700)]:
        with pytest.raises(ValueError, match="do not fit"):
            ByteTable(*arguments)


def test_steps_that_do_not_fit_their_request_are_refused():
    codes, y, weight = make_problem()
    (guide, _), (shard, _) = shard_of(codes, y), shard_of(codes, y)
    grower = ChainGrower(guide, lanes_of(codes), SEARCH, RULE, 1, 0)
    request, n_sums = grower.request()
    run, sums = ShardRun([shard]), np.zeros((1, n_sums))
    for call in (
        lambda: run.step(None, request[:-1], sums),
        lambda: run.step(None, request[:9], sums),
        lambda: run.step(None, request, sums[:, 1:]),
        lambda: run.step(None, request, sums[:, ::-1]),
        lambda: run.step(None, request, sums[:0]),
        lambda: run.step(np.zeros((2, 3), np.float32), None, sums),
        lambda: ShardRun([shard, shard_of(codes, y, weight, "softmax")[0]]),
        lambda: Room(shard).lend(shard_of(codes, y, weight, "softmax")[0]),
        lambda: grower.take(np.zeros(n_sums + 1)),
        lambda: grower.grow([shard_of(codes, y, weight, "softmax")[0]]),
        lambda: has_exact_sums(request[:9]),
    ):
        with pytest.raises(ValueError, match=r"not fit|differ|too short"):
            call()


def test_trees_whose_arrays_do_not_fit_are_refused():
    codes, y, _ = make_problem()
    trees, scores, _ = grow(codes, y)
    changes = [{name: array[1:]} for name, array in trees._asdict().items()]
    changes += [{"feature": trees.feature + 4}, {"feature": ~trees.feature}]
    for change in [*changes, {"output": trees.output + 1}]:
        with pytest.raises(ValueError, match="do not fit"):
            TreeAdder(trees._replace(**change), 4, 1)
    for by_column in (codes, table_of(codes[1:]).by_column, table_of(codes[:, :500]).by_column):
        with pytest.raises(ValueError, match="do not fit"):
            TreeAdder(trees, 4, 1).add(by_column, scores)
    assert_array_equal(scores, grow(codes, y)[1])
