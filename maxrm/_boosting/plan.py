"""Every setting of a boosted fit, as one function of the data's shape."""

import math
from dataclasses import dataclass
from typing import NamedTuple


class Shape(NamedTuple):
    """How the trees of one kind of chain are grown."""

    most_leaves: int
    least_rows: float  # in a leaf
    learning_rate: float  # at the start
    cuts: float  # the mean number of cuts that a leaf draws for each feature
    most_probes: int  # a leaf draws no more than this many sets of 32 cuts, or one for each feature
    row_fraction: float  # that a tree's splits are chosen on; its leaves' values use all rows
    ridge: float = 1.0  # added to a leaf's curvature, in usual rows
    wave_fraction: float = 0.5  # the part of the leaves that are split at once
    sharp_gain: float = 0.05  # a cut that gains this part of the loss is then placed exactly


@dataclass(frozen=True)
class Plan:
    """The settings of one fit."""

    n_folds: int
    small: Shape  # of the chains that go on from the linear start
    large: Shape  # of those that start from the constant
    tilted: Shape
    own: Shape  # of the pilot, and of the chains that know the environment, for the regret
    max_rounds: int
    most_bins: int = 255
    shard_rows: int = 65_536
    # A chain stops after this many rounds without a gain. The mean of several chains cancels much
    # of the noise that each one fits, so they also run this many times as long as is best for one.
    patience: int = 20
    overshoot: float = 1.6
    # A chain that still gains has little noise to fear, so its learning rate grows by its first
    # value in every so many rounds, up to a limit.
    rounds_per_rise: float = 200
    most_learning_rate: float = 0.4
    # The ridge penalties of the linear start, in usual rows, and the sweeps under each.
    penalties: tuple[float, ...] = (1000.0, 100.0, 10.0, 1.0, 0.1)
    n_sweeps: int = 2
    has_axes: bool = True


def make_plan(n_rows: int, n_clusters: int, n_classes: int, max_rounds: int) -> Plan:
    """Each setting changes smoothly with the size of the table."""
    n_outputs = n_classes if n_classes > 2 else 1
    n_folds = round(5 - math.log10(max(n_rows * n_outputs / 50_000, 1)))
    # Splits are chosen on fewer of the rows as they grow in number, which costs little.
    fraction = min((15_000 / n_rows) ** 0.4, 1.0)
    few = min(math.sqrt(n_rows / 1000), 1.0)
    ridge = 1.0 if n_classes else 1 + 3 * few

    def shape(leaves: int, least_rows: int, rate: float, cuts: float, probes: int) -> Shape:
        return Shape(leaves, max(least_rows * few * fraction, 1), rate, cuts, probes, fraction, ridge)

    return Plan(
        n_folds=min(max(n_folds, 3), n_clusters),
        small=shape(6, 10, 0.25, 2.0, 1),
        large=shape(64, 1, 0.14, 2.0, 1),
        tilted=shape(4, 10, 0.25, 2.0, 1),
        own=shape(16, 10, 0.15, 2.0, 1),
        max_rounds=max_rounds,
        has_axes=not n_classes,
    )
