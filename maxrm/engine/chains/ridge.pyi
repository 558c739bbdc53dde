import threading

import numpy as np
from numpy.typing import NDArray

from maxrm._utils.types import Floats

from .records import Bytes, Design, Singles

class LinearTerms:
    @property
    def n_terms(self) -> int: ...
    def __init__(self, design: Design, n_features: int) -> None: ...
    def add(self, by_column: Bytes, coefficient: Singles, scores: Floats | Singles) -> None: ...
    def sweep(
        self,
        by_column: Bytes,
        derivatives: Singles,
        coefficient: Singles,
        sign: NDArray[np.int8],
        penalty: float,
        n_sweeps: int,
        stop: threading.Event | None = None,
        usual: NDArray[np.int16] | None = None,
    ) -> Singles: ...
