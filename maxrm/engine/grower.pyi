from threading import Event

import numpy as np
from numpy.typing import NDArray

from .records import GrownTree, SortedData, TreeConfig

class Grower:
    def __init__(self, data: SortedData, config: TreeConfig, stop: Event | None = None) -> None: ...
    def grow(self, seed: int, counts: NDArray[np.uint32] | None = None) -> GrownTree: ...
