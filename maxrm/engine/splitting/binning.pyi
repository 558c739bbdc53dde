import numpy as np
from numpy.typing import NDArray

MAX_COARSE_BINS: int
MAX_BINS_IN_ALL: int

def bin_coarsely(order: NDArray[np.uint32], n_bins: int, bins: NDArray[np.uint16]) -> None: ...
