"""Every setting of a boosted fit, as one function of the data's shape."""

import math
from dataclasses import dataclass
from typing import NamedTuple

# The chains of one shape may have this many leaf values in all, or this many leaves for each row.
_LEAST_VALUES, _LEAVES_PER_ROW = 1_500_000, 0.5
_LEAST_ROUNDS = 16  # which that limit always leaves


class Shape(NamedTuple):
    """How the trees of one kind of chain are grown."""

    most_leaves: int
    least_rows: float  # in a leaf
    learning_rate: float  # at the start
    row_fraction: float  # that a tree's splits are chosen on; its leaves' values use all rows
    ridge: float  # added to a leaf's curvature, in usual rows
    wave_fraction: float  # the part of the leaves that are split at once
    most_rounds: int  # which keeps a model of many classes small
    least_groups: int  # of 32 features, that a leaf draws from a wide table
    cuts: float = 2.0  # that a leaf draws for each feature, as far as its 32 lanes have room
    sharp_gain: float = 0.05  # a cut that gains this part of the loss is then placed exactly


@dataclass(frozen=True)
class Plan:
    """The settings of one fit."""

    n_folds: int
    small: Shape  # of the chains that go on from the linear start
    large: Shape  # of those that start from the constant
    tilted: Shape  # its most leaves are for a plain model that is all large trees
    own: Shape  # of the pilot, and of the chains that know the environment, for the regret
    max_rounds: int
    most_bins: int = 255
    shard_rows: int = 65_536
    # A chain stops after this many rounds without a gain. The mean of several chains cancels much
    # of the noise that each one fits, so they also run this many times as long as is best for one.
    patience: int = 20
    overshoot: float = 1.6
    most_overshoot: int = 150  # rounds
    least_gain: float = 1e-3  # as a part of the loss
    outrun: float = 1.4  # a chain also stops if it will stay at this many times another's loss
    head_start: int = 20  # rounds of large trees that are grown while the linear start is fitted
    most_depth: int = 14
    # A chain that still gains has little noise to fear, so its learning rate grows by its first
    # value in every so many rounds, up to a limit.
    rounds_per_rise: float = 150
    most_learning_rate: float = 0.4
    # The ridge penalties of the linear start, in usual rows, and the sweeps under each.
    penalties: tuple[float, ...] = (300.0, 30.0, 3.0, 0.3)
    n_sweeps: int = 2
    has_axes: bool = True

    def tilted_after(self, part_of_large: float) -> Shape:
        """Trees that are no larger than the plain model needed fit less of one group's noise."""
        most = self.tilted
        leaves = math.floor(3 + (most.most_leaves - 3) * part_of_large**2)
        times_smaller = most.most_leaves / leaves
        rate = min(most.learning_rate * times_smaller**0.25, 0.5)
        least = most.least_rows * times_smaller**0.75
        return most._replace(most_leaves=leaves, learning_rate=rate, least_rows=least)


def make_plan(n_rows: int, n_clusters: int, n_classes: int, max_rounds: int) -> Plan:
    """Each setting changes smoothly with the size of the table."""
    n_outputs = n_classes if n_classes > 2 else 1
    # With more folds each chain sees more rows, which matters less on large tables.
    n_folds = round(6 - 2 * math.log10(max(n_rows * n_outputs / 40_000, 1)))
    n_folds = min(max(n_folds, 3), n_clusters)
    # Splits are chosen on fewer of the rows as they grow in number, which costs little.
    fraction = min((30_000 / n_rows) ** 0.55, 1.0)
    # Growing best first is most accurate, but each wave of splits is an exchange with the shards.
    size = math.log10(n_rows / 10_000)
    wave = min(max(0.1, 0.2 + 0.2 * size, 0.5 * size), 1.0)
    few = min(math.sqrt(n_rows / 1000), 1.0)
    groups = 60_000 // n_rows  # with few rows a tree can afford to look at many features
    ridge = min(8 / n_classes, 1.0) if n_classes else 1 + 3 * few
    # A leaf has a value for each class. With many, a chain takes fewer and larger steps.
    haste = max((n_outputs / 10) ** 0.3, 1.0)
    most_leaves_in_all = max(_LEAST_VALUES / n_outputs / haste, _LEAVES_PER_ROW * n_rows) / n_folds
    most_rounds = max_rounds * min(10 / n_outputs, 1) ** 1.2

    def shape(leaves: int, least_rows: int, rate: float) -> Shape:
        rounds = math.ceil(max(min(most_leaves_in_all / leaves, most_rounds), _LEAST_ROUNDS))
        least, rate = max(least_rows * few * fraction, 1), min(rate * haste, 0.5)
        return Shape(leaves, least, rate, fraction, ridge, wave, min(rounds, max_rounds), groups)

    return Plan(
        n_folds=n_folds,
        small=shape(8, 10, 0.25),
        large=shape(96, 1, 0.105),
        tilted=shape(32, 10, 0.12),
        own=shape(16, 10, 0.15),
        max_rounds=max_rounds,
        # With a hundred classes each has so few rows that the largest penalties are of no use.
        penalties=Plan.penalties[2 if n_outputs >= 100 else 0 :],
        patience=round(Plan.patience / haste),
        has_axes=not n_classes,
    )
