"""``min_samples_leaf="auto"``: the sizes to try, and the search among them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from maxrm._forest.evaluation.risk_scorer import Score
from maxrm._utils.types import Codes
from maxrm.engine.records import TreeConfig

_LEAF_SIZES = [digit * 10**power for power in range(9) for digit in (1, 3)]
_MOST_SIZES = 6

# A bound on rows over leaf size, because a global tree's time grows as the square of that.
_MOST_GLOBAL_LEAVES = 2_000

# A score is clearly worse than the best if it is higher by this share of the worst mean loss.
_CLEARLY_WORSE = 0.005


class _Bounds(NamedTuple):
    """Of the sizes to try: on the size itself, and on rows over size, which decides the memory."""

    least_size: int = 1
    least_leaves: int = 10
    most_leaves: int = 100_000


_LINEAR_BOUNDS = _Bounds(least_size=10, least_leaves=3, most_leaves=10_000)


def leaf_sizes(config: TreeConfig, n_rows: int) -> list[int]:
    """The sizes among which to choose, from the largest down, if a tree draws that many rows."""
    kind = _LINEAR_BOUNDS if config.leaves == "linear" else _Bounds()
    least = max(kind.least_size, n_rows / kind.most_leaves)
    if config.criterion.split_objective == "global":
        least = max(least, n_rows / _MOST_GLOBAL_LEAVES)
    most = max(n_rows / kind.least_leaves, kind.least_size, 3)
    return [size for size in _LEAF_SIZES if least <= size <= most][:_MOST_SIZES][::-1]


def size_to_reach(env: Codes, drawn_share: float) -> float:
    """The leaf size that can give the smallest environment leaves of its own.

    Above it the risks can be flat and then fall, so a flat score is no reason to stop. A tree holds
    about two thirds of an environment's rows, and a leaf needs some room beyond its least size.
    """
    n_rows = np.bincount(env)
    return max(float(n_rows[n_rows > 0].min()) * drawn_share / 3, 3)


def best_size(sizes: Sequence[int], score_of: Callable[[int], Score], stops_from: float) -> int:
    """Try the sizes from the largest down, since small leaves cost most.

    The search stops at a size of at most ``stops_from`` whose score is clearly worse than the best.
    """
    best, best_score = sizes[0], score_of(sizes[0])
    for size in sizes[1:]:
        score = score_of(size)
        is_worse = score.objective > best_score.objective + _CLEARLY_WORSE * best_score.size
        if score.beats(best_score):
            best, best_score = size, score
        elif is_worse and size <= stops_from:
            break
    return best
