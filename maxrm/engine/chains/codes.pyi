import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from maxrm._utils.types import Floats

from .records import Bytes, Singles, SmallTrees

BLOCK: int

def encode_bytes(
    X: Floats, edges: Floats, first_edge: NDArray[np.int64], by_column: Bytes
) -> None: ...
def encode_sparse_bytes(
    X: Any, edges: Floats, first_edge: NDArray[np.int64], by_column: Bytes
) -> None: ...

class TreeAdder:
    def __init__(self, trees: SmallTrees, n_features: int, n_outputs: int) -> None: ...
    def add(
        self, by_column: Bytes, scores: Floats | Singles, stop: threading.Event | None = None
    ) -> None: ...
