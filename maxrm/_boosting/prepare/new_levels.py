"""What a boosted model predicts for a level that it has not seen.

Where a text column had too few gaps to learn from, each fold's chains take a gap for another known
level. The model is the mean of the folds, and so gives about the mean over the levels.
"""

import numpy as np

from maxrm._boosting.model.edges import Edges
from maxrm._boosting.model.features import Features
from maxrm._utils.types import Floats
from maxrm.engine.chains import Bytes, SmallTrees


def stand_in_codes(
    n_levels: dict[int, int], features: Features, edges: Edges, n_folds: int
) -> Bytes:
    """By fold and feature, the code that stands for a gap, or 0. ``n_levels`` is by column."""
    codes = np.zeros((n_folds, features.n_features), np.uint8)
    shares, by_feature = (np.arange(n_folds) + 0.5) / n_folds, edges.by_feature()
    values: dict[int, Floats] = {}
    for turn, (column, count) in enumerate(n_levels.items()):
        # The columns are shifted apart, lest one fold have the highest levels of them all.
        values[column] = np.floor(np.roll(shares, turn) * count)
    for feature, numbers in enumerate(features.levels, features.n_columns):
        # If a feature numbers only some of the levels, its gaps stand for all the others.
        if numbers.column in n_levels and not np.isnan(numbers.number).any():
            values[feature] = numbers.compute(values[numbers.column])
    for feature, own in values.items():
        codes[:, feature] = by_feature[feature].searchsorted(own) + 1
    return codes


def route_gaps(trees: SmallTrees, codes: Bytes) -> SmallTrees:
    """Send each split's gaps where its entry of ``codes`` goes, unless that is 0."""
    missing_left = np.where(codes > 0, codes <= trees.cut, trees.missing_left)
    return trees._replace(missing_left=missing_left.astype(np.uint8))
