"""The edges between the bins in which chains see each feature."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from maxrm._utils.arrays import starts_of
from maxrm._utils.types import Floats
from maxrm.engine.chains import BLOCK, Bytes, encode_bytes, encode_sparse_bytes


class Edges(NamedTuple):
    """Each feature's in turn, rising. A value up to a feature's k-th edge has a code up to k."""

    edge: Floats  # a feature's last is the largest float
    first_edge: NDArray[np.int64]  # by feature, and then the number of all edges

    @classmethod
    def of(cls, by_feature: Sequence[Floats]) -> Self:
        return cls(np.concatenate(by_feature), starts_of(np.array([*map(len, by_feature)])))

    def by_feature(self) -> list[Floats]:
        return np.split(self.edge, self.first_edge[1:-1])

    def encode(self, tables: Sequence[Any], by_column: Bytes) -> None:
        """Write the codes of the features, which these arrays or CSC arrays hold side by side."""
        first = 0
        for table in tables:
            end = first + table.shape[1]
            encode = encode_sparse_bytes if sparse.issparse(table) else encode_bytes
            encode(table, self.edge, self.first_edge[first : end + 1], by_column[first:end])
            first = end

    def room_for(self, n_rows: int, n_further: int = 0) -> Bytes:
        """Codes with a row for each feature, padded to whole blocks."""
        n_features = len(self.first_edge) - 1 + n_further
        return np.zeros((n_features, -(-n_rows // BLOCK) * BLOCK), np.uint8)
