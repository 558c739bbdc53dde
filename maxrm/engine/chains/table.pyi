from typing import Self

import numpy as np
from numpy.typing import NDArray

from .records import Bytes

class ByteTable:
    @property
    def by_column(self) -> Bytes: ...
    def __new__(cls, by_column: Bytes, lane_features: NDArray[np.int32], n_rows: int) -> Self: ...
