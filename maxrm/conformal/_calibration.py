"""Each environment's scores, from which its threshold at any coverage is read."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from maxrm._data.splits import rows_by_env
from maxrm._utils.types import Codes, Floats, Mask

# Intervals and sets are widened by this relative amount. Many rows can tie with a threshold, as
# when y is whole or is predicted exactly. Rounding would then drop them all at once: a sum of
# trees ends in other digits out of bag than it does in predict.
MARGIN = 256 * np.finfo(np.float64).eps


@dataclass(frozen=True, eq=False)
class Calibration:
    """Scores in rising order, one environment after another. A high score is a bad prediction."""

    scores: Floats
    # The coverage that each score gives as a threshold: k / (n + 1) for the k-th of n. The quotient
    # rounds as a typed number does, so 55 / 100 reaches 0.55, where 100 * 0.55 is above 55.
    coverages: Floats
    starts: NDArray[np.int64]  # of each environment's scores; at the end, their number

    @classmethod
    def of(cls, scores: Floats, env: Codes, n_envs: int, weight: Floats) -> Self:
        """Rank the rows' scores. All weights must be positive."""
        by_env = rows_by_env(env, n_envs, np.argsort(scores, kind="stable"))
        return cls(
            scores[np.concatenate(by_env)],
            np.concatenate([_coverages(weight[rows]) for rows in by_env]),
            np.cumsum([0, *map(len, by_env)], dtype=np.int64),
        )

    @property
    def sizes(self) -> NDArray[np.int64]:
        """Each environment's number of rows."""
        return np.diff(self.starts)

    def thresholds(self, coverage: float) -> Floats:
        """Each environment's least score that gives this coverage, or else infinity."""
        found = np.full(len(self.starts) - 1, np.inf)
        for env, (start, end) in enumerate(pairwise(self.starts.tolist())):
            place = start + self.coverages[start:end].searchsorted(coverage)
            if place < end:
                found[env] = self.scores[place]
        return found

    @classmethod
    def unpack(cls, saved: Any, n_envs: int) -> Self:
        """The inverse of ``vars``. Raises ValueError, with a clause that says what is damaged."""
        if not isinstance(saved, dict) or set(saved) != {"scores", "coverages", "starts"}:
            raise ValueError("it has no scores")
        loaded = cls(**{name: np.asarray(array) for name, array in saved.items()})
        scores, coverages, starts = loaded.scores, loaded.coverages, loaded.starts
        if (
            (scores.dtype.kind, coverages.dtype.kind, starts.dtype.kind) != ("f", "f", "i")
            or starts.shape != (n_envs + 1,)
            or starts[0] != 0
            or (loaded.sizes < 0).any()
            or not scores.shape == coverages.shape == (starts[-1],)
        ):
            raise ValueError("its scores do not match envs_")
        for start, end in pairwise(starts.tolist()):
            if not (_rises(scores[start:end]) and _rises(coverages[start:end])):
                raise ValueError("its scores are out of order")
        if not ((scores >= 0) & (coverages >= 0) & (coverages < 1)).all():
            raise ValueError("its scores are out of range")
        return loaded


def check_enough_rows(sizes: NDArray[np.integer], coverage: float) -> Mask:
    """Which environments have a threshold at this coverage. Raises ValueError if none has."""
    are_enough = sizes / (sizes + 1) >= coverage
    if not are_enough.any():
        raise ValueError(
            f"coverage={coverage} needs an environment of at least {rows_needed(coverage):,} rows, "
            f"but the largest has n_samples={sizes.max()}. Every interval would be infinite, and "
            "every set hold all classes. Lower the coverage, or use more rows."
        )
    return are_enough


def rows_needed(coverage: float) -> int:
    """The fewest rows that give an environment a threshold."""
    about = math.floor(coverage / (1 - coverage))
    return about if about / (about + 1) >= coverage else about + 1


def _coverages(weight: Floats) -> Floats:
    """The share of the weight up to each row, if one more row were to come last."""
    if not len(weight):
        return weight
    weight = weight / weight.max()
    running = np.cumsum(weight)
    # The row to be covered is drawn in proportion to its weight, so it is heavier than the mean.
    coverages = running / (running[-1] + np.sum(weight * weight) / running[-1])
    # The highest score is the best that there is. So only the number of rows can be too small.
    most = len(weight) / (len(weight) + 1)
    return np.append(np.minimum(coverages[:-1], most), most)


def _rises(values: Floats) -> bool:
    return bool((values[1:] >= values[:-1]).all())
