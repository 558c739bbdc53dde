from threading import Event

import numpy as np
from numpy.typing import NDArray

from .records import GrownTree, SortedData, TreeConfig

class Grower:
    def __init__(
        self, data: SortedData, config: TreeConfig, stop: Event | None = None, n_trees: int = 1
    ) -> None: ...
    def grow(self, seed: int, counts: NDArray[np.uint32] | None = None) -> GrownTree: ...
