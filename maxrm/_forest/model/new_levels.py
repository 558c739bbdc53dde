"""What a forest predicts for a level that it has not seen."""

import numpy as np

from maxrm._data.encode.columns import Columns
from maxrm._data.encode.level_values import SEED
from maxrm._forest.model.trees import Trees


def average_over_levels(trees: Trees, columns: Columns) -> tuple[Trees, Columns]:
    """Let each tree take a new level for another known one, so that the forest gives their mean.

    This concerns the categories that had too few gaps to learn from. Their `gap_place` could only
    stand for one level, so it gives way to NaN, which each tree sends where its own level goes.
    """
    placed = columns.with_gap_places()
    if not placed or len(trees) == 1:
        return trees, columns
    # The columns are shuffled apart, lest one tree have the highest levels of them all.
    rng, shares = np.random.default_rng(SEED), (np.arange(len(trees)) + 0.5) / len(trees)
    stand_in = np.full((len(trees), len(placed) + 1), np.nan)
    slot = np.full(trees.n_features + 1, len(placed))  # the last is for the leaves' feature, -1
    for index, (position, category) in enumerate(placed.items()):
        stand_in[:, index] = np.floor(rng.permutation(shares) * len(category.levels))
        slot[position] = index
    nodes = trees.arrays
    tree = np.repeat(np.arange(len(trees)), np.diff(nodes["root"]))
    place = stand_in[tree, slot.take(nodes["feature"])]
    missing_left = np.where(np.isnan(place), nodes["missing_left"], place <= nodes["threshold"])
    routed = nodes | {"missing_left": missing_left.astype(nodes["missing_left"].dtype)}
    return Trees(routed, trees.n_features), columns.without_gap_places()
