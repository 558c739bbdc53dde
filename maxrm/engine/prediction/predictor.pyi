from threading import Event

import numpy as np
from numpy.typing import NDArray

from maxrm._utils.types import Floats

class Predictor:
    def __init__(
        self,
        n_features: int,
        roots: NDArray[np.int64],
        feature: NDArray[np.int32],
        threshold: Floats,
        child: NDArray[np.int32],
        missing_left: NDArray[np.uint8],
        value: Floats,
    ) -> None: ...
    def predict(
        self, X: Floats, weights: Floats, out: Floats, stop: Event | None = None
    ) -> None: ...
    def apply(self, X: Floats, out: NDArray[np.int64], stop: Event | None = None) -> None: ...
