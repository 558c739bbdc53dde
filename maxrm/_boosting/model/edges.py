"""The edges between the bins in which chains see each feature."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from maxrm._utils.arrays import starts_of
from maxrm._utils.types import Floats
from maxrm.engine.chains import BLOCK, Bytes, encode_bytes


class Edges(NamedTuple):
    """Each feature's in turn, rising. A value up to a feature's k-th edge has a code up to k."""

    edge: Floats  # a feature's last is the largest float
    first_edge: NDArray[np.int64]  # by feature, and then the number of all edges

    @classmethod
    def of(cls, by_feature: Sequence[Floats]) -> Self:
        return cls(np.concatenate(by_feature), starts_of(np.array([*map(len, by_feature)])))

    def by_feature(self) -> list[Floats]:
        return np.split(self.edge, self.first_edge[1:-1])

    def encode(self, X: Floats) -> Bytes:
        """The codes, with a row for each feature, padded to whole blocks."""
        by_column = self.room_for(len(X))
        encode_bytes(X, self.edge, self.first_edge, by_column)
        return by_column

    def room_for(self, n_rows: int) -> Bytes:
        return np.zeros((len(self.first_edge) - 1, -(-n_rows // BLOCK) * BLOCK), np.uint8)
