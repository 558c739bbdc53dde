"""``min_samples_leaf="auto"``: the sizes to try, and the walk among them."""

from collections.abc import Callable, Sequence

from maxrm._risk.scorer import Score
from maxrm.engine.records import TreeConfig

_LEAF_SIZES = [digit * 10**power for power in range(9) for digit in (1, 3)]
_MOST_SIZES = 6

# A bound on rows over leaf size, because a global tree's time grows as the square of that.
_MOST_GLOBAL_LEAVES = 2_000

# The score has turned once it is above the best by this part of the worst environment's loss.
_TURNED = 0.005


def leaf_sizes(config: TreeConfig, n_rows: int, least: float = 0) -> list[int]:
    """The sizes among which to choose, from the largest down, if a tree draws that many rows."""
    kind = config.leaves
    least = max(least, kind.least_size, n_rows / kind.most_leaves)
    if config.criterion.split_objective == "global":
        least = max(least, n_rows / _MOST_GLOBAL_LEAVES)
    most = max(n_rows / kind.least_leaves, kind.least_size, 3)
    return [size for size in _LEAF_SIZES if least <= size <= most][:_MOST_SIZES][::-1]


def best_size(sizes: Sequence[int], score_of: Callable[[int], Score], *, stops_early: bool) -> int:
    """Try the sizes in turn. Small leaves cost most, so stopping early saves the most too."""
    best, best_score = sizes[0], score_of(sizes[0])
    for size in sizes[1:]:
        score = score_of(size)
        if score.beats(best_score):
            best, best_score = size, score
        elif stops_early and score.objective > best_score.objective + _TURNED * best_score.size:
            break
    return best
