import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from maxrm.engine.common.pool import NodePool, join_fields
from maxrm.engine.records import NODE_FIELDS


def filled(pool, sizes):
    rng, trees = np.random.default_rng(0), [pool.take(size) for size in sizes]
    for tree in trees:
        for array in tree.values():
            assert not array.any()
            array[:] = rng.integers(1, 200, len(array))
    return trees


@pytest.mark.parametrize(
    ("sizes", "choose", "is_shared"),
    [
        ([21, 19, 23, 21], list, True),
        ([5, 19, 23, 21], list, False),  # they outgrow the block
        ([91, 3, 3, 3], list, False),  # they would keep a block alive that is mostly empty
        ([21, 21, 21, 21], lambda trees: trees[::-1], False),
        ([21, 21, 21, 21], lambda trees: trees[1:], False),
        ([21, 21, 21, 21], lambda trees: trees[:2] + trees[3:], False),
        ([21, 21, 21, 21], lambda trees: pickle.loads(pickle.dumps(trees, 5)), False),
        ([21, 21, 21, 21], lambda ts: [t | {"value": 2 * t["value"]} for t in ts], False),
    ],
)
def test_joined_trees_are_their_concatenation(sizes, choose, is_shared):
    trees = choose(filled(NodePool(len(sizes)), sizes))
    joined = join_fields(trees)
    for name in NODE_FIELDS:
        assert_array_equal(joined[name], np.concatenate([tree[name] for tree in trees]))
        assert np.shares_memory(joined[name], trees[0][name]) == is_shared


def test_a_forest_too_large_for_one_block_gets_small_ones():
    trees = filled(NodePool(10**15), [21, 3])
    assert len(join_fields(trees)["child"]) == 24
