"""Sums over batches of rows, from whose differences the noise of a risk is estimated."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from maxrm._data.passes.hashing import number_distinct
from maxrm._utils.sums import sum_by
from maxrm._utils.types import Floats

# A batch is one cluster, or one row, unless there are more of those than this.
N_BATCHES = 16_384
_FEW_ROWS, _MOST_SUMS, _LEAST_BATCHES = 2**18, 2**14, 512


def count_batches(n_rows: int, n_cells: int) -> int:
    """Many rows get fewer batches, as the sums of all their shards must be added."""
    return N_BATCHES if n_rows <= _FEW_ROWS else max(_MOST_SUMS // n_cells, _LEAST_BATCHES)


class BatchSums:
    """The sums of each cell and batch that has rows. Those of two shards can be added.

    Besides the number of rows and their weight, these are the weighted sums of y, of what
    `Shard.squares_by_cell` sums, and of each blend's losses and predictions.
    """

    def __init__(self, key: NDArray[np.intp], sums: Sequence[Floats]) -> None:
        """A key is a cell times `N_BATCHES`, plus a batch."""
        self._key, self._sums = key, sums
        self.cell, self.batch = key // N_BATCHES, key & (N_BATCHES - 1)
        self.n_rows, self.weight, self.y, self.squares = sums[:4]
        self.losses, self.predictions = sums[4::2], sums[5::2]

    def __add__(self, other: Self) -> Self:
        both = np.concatenate([self._key, other._key])
        place, first = number_distinct(both)
        pairs = zip(self._sums, other._sums, strict=True)
        return type(self)(both[first], [sum_by(place, np.append(*x), len(first)) for x in pairs])

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._key, self._sums)
