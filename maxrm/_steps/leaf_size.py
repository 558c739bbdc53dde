"""``min_samples_leaf="auto"``: the sizes to try, and the walk among them."""

from collections.abc import Callable, Sequence

from maxrm._evaluation.out_of_bag import OutOfBagScore
from maxrm.engine.records import TreeConfig

_LEAF_SIZES = [digit * 10**power for power in range(9) for digit in (1, 3)]
_MOST_SIZES = 6
_LEAST_DRAWS_PER_SIZE = 10
_LEAST_LINEAR_SIZE = 10

# Bounds on rows over leaf size. Memory sets two; a global tree's time grows as its square.
_MOST_ROWS_PER_SIZE = 100_000
_MOST_ROWS_PER_SIZE_LINEAR = 10_000
_MOST_ROWS_PER_SIZE_GLOBAL = 2_000

# The score has turned once it is above the best by this part of the worst environment's loss.
_TURNED = 0.005


def leaf_sizes(config: TreeConfig, n_rows: int, least: float = 0) -> list[int]:
    """The sizes among which to choose, from the largest down, if a tree draws that many rows."""
    least, most = max(least, n_rows / _MOST_ROWS_PER_SIZE), max(n_rows / _LEAST_DRAWS_PER_SIZE, 3)
    if config.criterion.split_objective == "global":
        least = max(least, n_rows / _MOST_ROWS_PER_SIZE_GLOBAL)
    if config.leaf_kind == "linear":
        least = max(least, n_rows / _MOST_ROWS_PER_SIZE_LINEAR, _LEAST_LINEAR_SIZE)
        most = max(n_rows / 3, _LEAST_LINEAR_SIZE)
    return [size for size in _LEAF_SIZES if least <= size <= most][:_MOST_SIZES][::-1]


def best_size(
    sizes: Sequence[int], score_of: Callable[[int], OutOfBagScore], *, stops_early: bool
) -> int:
    """Try the sizes in turn. Small leaves cost most, so stopping early saves the most too."""
    best, best_score = sizes[0], score_of(sizes[0])
    for size in sizes[1:]:
        score = score_of(size)
        if score.beats(best_score):
            best, best_score = size, score
        elif stops_early and score.objective > best_score.objective + _TURNED * best_score.size:
            break
    return best
