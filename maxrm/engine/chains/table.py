"""A shard's codes, in the two orders that the kernels read them in."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .codes import fill_lanes
from .records import Bytes
from .shard import LANES

_CACHE_LINE = 64


class ByteTable:
    """A code is 0 for a missing value, and from 1 up for a feature's bins.

    ``by_column`` has a row for each feature, padded to whole blocks. ``by_lane`` holds the same by
    row, in the shape (n_groups, n_rows, LANES), and ``lane_features`` says what is in each lane.
    """

    def __init__(self, by_column: Bytes, lane_features: NDArray[np.int32], n_rows: int) -> None:
        self.by_column, self._lane_features = by_column, lane_features
        # Aligned, so that no row lies across two lines of the cache.
        room = np.empty((size := len(lane_features) * n_rows) + _CACHE_LINE, np.uint8)
        self.by_lane: Bytes = room[-room.ctypes.data % _CACHE_LINE :][:size]
        self.by_lane = self.by_lane.reshape(len(lane_features) // LANES, n_rows, LANES)
        fill_lanes(by_column, lane_features, self.by_lane)

    def __reduce__(self) -> tuple[Any, ...]:
        """The lanes are not sent, but filled again."""
        return type(self), (self.by_column, self._lane_features, self.by_lane.shape[1])
