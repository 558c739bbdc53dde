from threading import Event

import numpy as np
from numpy.typing import NDArray

from maxrm._utils.types import Codes, Floats

class LeafAdder:
    n_outputs: int
    def add_visits(
        self,
        rows: Codes,
        leaves: Codes,
        start: NDArray[np.int64],
        end: NDArray[np.int64],
        first_leaf: NDArray[np.int64],
        weights: Floats,
        out: Floats,
        stop: Event | None = None,
    ) -> None: ...
