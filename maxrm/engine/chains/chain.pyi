import threading

import numpy as np
from numpy.typing import NDArray

from maxrm._utils.types import Floats

from .records import Bytes, ByteTable, SmallTrees, TreeShape

BLOCK: int
LINKS: dict[str, int]

def thresholds_between(lower: Floats, upper: Floats) -> Floats: ...
def encode_bytes(
    X: Floats, edges: Floats, first_edge: NDArray[np.int64], by_column: Bytes
) -> None: ...

class TreeList:
    def __init__(self, trees: SmallTrees) -> None: ...

def add_trees(
    trees: SmallTrees, by_column: Bytes, scores: Floats, stop: threading.Event | None = None
) -> None: ...
def grow_chain(
    table: ByteTable,
    link: str,
    y: Floats,
    weight: NDArray[np.float32],
    scores: Floats,
    shape: TreeShape,
    n_rounds: int,
    seed: int,
    stop: threading.Event | None = None,
) -> tuple[SmallTrees, Floats]: ...
