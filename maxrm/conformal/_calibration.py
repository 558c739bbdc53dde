"""Each environment's scores, from which its threshold at any coverage is read."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from maxrm._data.environments import Environments
from maxrm._data.splits import Indices
from maxrm._utils.types import Codes, Floats, Mask

# Intervals and sets are widened by this relative amount. Many rows can tie with a threshold, as
# when y is a whole number, and rounding could otherwise drop them all at once.
MARGIN = 256 * np.finfo(np.float64).eps


@dataclass(frozen=True, eq=False)
class Sample:
    """The environments, weights and clusters of some rows."""

    environments: Environments
    weight: Floats
    cluster: Codes | None = None

    @property
    def n_envs(self) -> int:
        return len(self.environments.labels)

    def take(self, rows: Mask | Indices) -> "Sample":
        """Only these rows. The environments keep their numbers, and the clusters get new ones."""
        envs, cluster = self.environments, self.cluster
        if cluster is not None:
            cluster = np.unique(cluster[rows], return_inverse=True)[1].astype(np.int32)
        taken = Environments(envs.cell[rows], envs.env_of_cell, envs.labels)
        return Sample(taken, self.weight[rows], cluster)

    def pooled(self) -> "Sample":
        """The same rows as one environment."""
        return Sample(one_environment(len(self.weight)), self.weight, self.cluster)

    def count_rows(self) -> NDArray[np.intp]:
        """Each environment's number of rows with a positive weight."""
        env = self.environments.by_grouping()[:, self.weight > 0]
        return np.bincount(env.ravel(), minlength=self.n_envs)

    def largest_by_row(self, by_env: Floats) -> Floats:
        """For each row, the largest value of the environments that it is in."""
        envs = self.environments
        return np.asarray(by_env[envs.env_of_cell].max(axis=1)[envs.cell])

    def sort_by_env(self, order: Indices) -> tuple[Indices, NDArray[np.int64]]:
        """Each environment's rows in turn, in the given order, and where each environment starts.

        Under overlap a row is listed several times.
        """
        # NumPy sorts 16-bit integers by radix, which is several times as fast.
        env = self.environments.by_grouping()[:, order].ravel().astype(np.int16)
        starts = np.append(0, np.cumsum(np.bincount(env, minlength=self.n_envs), dtype=np.int64))
        return order.take(np.argsort(env, kind="stable"), mode="wrap"), starts


def one_environment(n_rows: int) -> Environments:
    return Environments.disjoint(np.zeros(n_rows, np.int32), np.zeros(1, np.int64))


@dataclass(frozen=True, eq=False)
class Calibration:
    """Scores in rising order, one environment after another. A high score is a bad prediction."""

    scores: Floats
    # The coverage that each score gives as a threshold: k / (n + 1) for the k-th of n. The quotient
    # rounds as a typed number does, so 55 / 100 reaches 0.55, where 100 * 0.55 is above 55.
    coverages: Floats
    starts: NDArray[np.int64]  # of each environment's scores; at the end, their number

    @classmethod
    def of(cls, scores: Floats, sample: Sample) -> Self:
        """Rank the rows' scores. All weights must be positive."""
        rows, starts = sample.sort_by_env(np.argsort(scores))
        scores, weight, sizes = scores[rows], sample.weight[rows], np.diff(starts)
        first, sizes = starts[:-1][sizes > 0], sizes[sizes > 0]
        # Equal weights become exactly 1, and their sums exact counts.
        weight = weight / np.repeat(np.maximum.reduceat(weight, first), sizes)
        squares = np.add.reduceat(weight * weight, first)
        if sample.cluster is not None:
            by_env = (np.split(each, first[1:]) for each in (scores, weight, sample.cluster[rows]))
            squares += _shared_weights(*by_env)
        running = np.cumsum(weight)
        running -= np.repeat(np.append(0, running)[first], sizes)
        # The row to be covered weighs the total over the effective number of rows. That is 1 for
        # independent rows of weight 1, and a whole cluster if a cluster's rows have one score.
        totals = running[first + sizes - 1]
        return cls(scores, running / np.repeat(totals + squares / totals, sizes), starts)

    @property
    def sizes(self) -> NDArray[np.int64]:
        """Each environment's number of scores."""
        return np.diff(self.starts)

    def thresholds(self, coverage: float) -> Floats:
        """Each environment's least score that gives this coverage, or NaN if none does."""
        places = self.starts[:-1] + self._count(self.coverages < coverage)
        return np.where(places < self.starts[1:], self.scores.take(places, mode="clip"), np.nan)

    def largest(self) -> Floats:
        """Each environment's largest score, or NaN if it has no rows."""
        return np.where(self.sizes > 0, self.scores[self.starts[1:] - 1], np.nan)

    def count_above(self, threshold: float) -> NDArray[np.int64]:
        """How many of each environment's scores exceed the threshold."""
        return self._count(self.scores > threshold)

    def _count(self, chosen: Mask) -> NDArray[np.int64]:
        return np.diff(np.flatnonzero(chosen).searchsorted(self.starts))

    def thinned(self, most: int) -> "Calibration":
        """At most so many scores of each environment. No threshold becomes lower."""
        kept = [
            np.arange(end - 1, start - 1, -max(math.ceil((end - start) / most), 1))[::-1]
            for start, end in pairwise(self.starts.tolist())
        ]
        places, starts = np.concatenate(kept), np.cumsum([0, *map(len, kept)], dtype=np.int64)
        return Calibration(self.scores[places], self.coverages[places], starts)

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
            or starts[-1] == 0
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


def are_enough_rows(sizes: NDArray[np.integer], coverage: float) -> Mask:
    return sizes / (sizes + 1) >= coverage


def check_enough_rows(sizes: NDArray[np.integer], coverage: float) -> None:
    """Raise ValueError if no environment has the rows for a threshold at this coverage."""
    if not are_enough_rows(sizes, coverage).any():
        raise ValueError(
            f"coverage={coverage} needs an environment of at least {rows_needed(coverage):,} rows, "
            f"but the largest has n_samples={sizes.max()}. Fewer rows cannot vouch for an interval "
            "or a set of classes. Lower the coverage, or use more rows."
        )


def rows_needed(coverage: float) -> int:
    """The fewest rows that give an environment a threshold."""
    about = math.floor(coverage / (1 - coverage))
    return about if about / (about + 1) >= coverage else about + 1


def _shared_weights(scores: list[Floats], weights: list[Floats], clusters: list[Codes]) -> Floats:
    """For each environment, what the likeness of scores in a cluster adds to its squared weights.

    It is the weight of the pairs of rows that share a cluster, times the intraclass correlation of
    the scores' ranks. One correlation serves all environments, since each may have few clusters.
    """
    pairs, observed, expected = np.zeros(len(scores)), 0.0, 0.0
    for env, (own, weight, cluster) in enumerate(zip(scores, weights, clusters, strict=True)):
        total = weight.sum()
        running = np.append(0, np.cumsum(weight)) / total
        rank = running[own.searchsorted(own, "left")] + running[own.searchsorted(own, "right")] - 1
        unit = np.unique(cluster, return_inverse=True)[1]
        squared_mass = np.sum(np.bincount(unit, weight) ** 2)
        pairs[env] = max(squared_mass - np.sum(weight * weight), 0)
        weighted = weight * rank
        observed += np.sum(np.bincount(unit, weighted) ** 2) - np.sum(weighted * weighted)
        # Ranks are centred within the environment, which hides one cluster's worth of likeness.
        expected += pairs[env] * np.sum(weighted * rank) / total * (1 - squared_mass / total**2)
    return pairs * (min(max(observed / expected, 0.0), 1.0) if expected > 0 else 0.0)


def _rises(values: Floats) -> bool:
    return bool((values[1:] >= values[:-1]).all())
