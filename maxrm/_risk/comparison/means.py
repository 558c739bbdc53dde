"""Weighted means by environment, and how they would vary from sample to sample."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from maxrm._data.environments import Environments
from maxrm._data.passes.hashing import number_distinct
from maxrm._risk.comparison.intervals import Spread, spread_from_sums
from maxrm._utils.caching import cached_property
from maxrm._utils.sums import sum_by
from maxrm._utils.types import Codes, Floats

Indices = NDArray[np.intp]


class EnvMeans:
    """Takes the mean of any values by row, in each environment that has weight.

    It holds an *entry* for each row of positive weight and each environment that the row is in.
    For the noise, the entries of one cluster in one environment are added up to a *part*.
    """

    def __init__(self, environments: Environments, weight: Floats, cluster: Codes | None) -> None:
        rows = np.flatnonzero(weight > 0)
        by_grouping = environments.by_grouping().take(rows, axis=1)
        counts = np.bincount(by_grouping.ravel(), minlength=len(environments.labels))
        self.present = counts > 0  # by label of `environments`
        self.labels, self.n_rows = environments.labels[self.present], counts[self.present]
        self.row = np.tile(rows, len(by_grouping))
        self._is_by_row = len(by_grouping) == 1 and len(rows) == len(weight)
        self.env = (np.cumsum(self.present) - 1).take(by_grouping.ravel())
        self.weight, self._cluster = self._by_entry(weight), cluster
        self.total = self.sums(self.weight)
        # A weight times a value could overflow. Scaling by a power of two prevents that and rounds
        # nothing, so equal counts give exactly equal rates.
        self._scaled_total, exponent = np.frexp(self.total)
        self._scaled = np.ldexp(self.weight, -exponent.take(self.env))

    @classmethod
    def pooled(cls, weight: Floats, cluster: Codes | None) -> Self:
        """The means of all rows, as one environment."""
        one = Environments.disjoint(np.zeros(len(weight), np.int32), np.array(["pooled"]))
        return cls(one, weight, cluster)

    def __call__(self, values: NDArray[Any]) -> Floats:
        return self.sums(self._scaled * self._by_entry(values)) / self._scaled_total

    def sums(self, by_entry: NDArray[Any]) -> Floats:
        return sum_by(self.env, by_entry, len(self.labels))

    def sum_parts(self, by_part: Floats) -> Floats:
        return sum_by(self.env_of_part, by_part, len(self.labels))

    @cached_property
    def share(self) -> Floats:
        """Each entry's part of its environment's weight."""
        return self._scaled / self._scaled_total.take(self.env)

    def pool(self, by_env: Floats) -> float:
        """The mean of a figure over the environments, by their weights."""
        return float(self.total / self.total.sum() @ by_env)

    def spread(self, values: Floats) -> Spread:
        return self.spread_of_parts(self.parts(values))

    def parts(self, values: Floats) -> Floats:
        """What each row or cluster adds to the error of its environment's mean."""
        return self._by_part(self.share * (self._by_entry(values) - self(values).take(self.env)))

    def spread_of_parts(self, parts: Floats) -> Spread:
        env = self.env_of_part
        # Relative to the largest, so that the cubes neither overflow nor vanish.
        largest = np.zeros(len(self.labels))
        np.maximum.at(largest, env, np.abs(parts))
        parts = parts / np.where(largest > 0, largest, 1.0).take(env)
        squares = parts * parts
        second, third = self.sum_parts(squares), self.sum_parts(squares * parts)
        return spread_from_sums(*self._sizes, largest, second, third)

    @cached_property
    def size_for_variance(self) -> Floats:
        """How many equal parts the sample is worth for estimating a variance (Satterthwaite).

        Uneven weights make this smaller than `Spread.size`, which is its worth for a mean.
        """
        squares = self._by_part(self.share) ** 2
        return np.asarray(self._sizes[1] ** 2 / self.sum_parts(squares * squares))

    @property
    def env_of_part(self) -> Indices:
        return self._layout[0]

    @property
    def source_of_part(self) -> Indices:
        """The row or the cluster. Parts from different sources are independent."""
        return self._layout[1]

    @cached_property
    def _layout(self) -> tuple[Indices, Any, Codes | None]:
        """Each part's environment and source, and with clusters each entry's part."""
        if self._cluster is None:
            return self.env, self.row, None
        key = self._cluster.take(self.row).astype(np.intp) * len(self.labels) + self.env
        part, first = number_distinct(key)
        return self.env.take(first), self._cluster.take(self.row.take(first)), part

    @cached_property
    def _sizes(self) -> tuple[Floats, Floats]:
        shares = self._by_part(self.share)
        return self.sum_parts(np.ones(len(shares))), self.sum_parts(shares**2)

    def _by_entry(self, by_row: NDArray[Any]) -> NDArray[Any]:
        return by_row if self._is_by_row else by_row.take(self.row)

    def _by_part(self, by_entry: Floats) -> Floats:
        part = self._layout[2]
        return by_entry if part is None else sum_by(part, by_entry, len(self.env_of_part))


def ratio_of_totals(predicted: Floats, actual: Floats) -> Floats:
    """From the two means. It is NaN where the actual total is 0."""
    return predicted / np.where(actual != 0, actual, np.nan)
