import numpy as np
from numpy.typing import NDArray

from .search import Search

N_COARSE_BINS: int

def bin_coarsely(order: NDArray[np.uint32], codes: NDArray[np.uint16]) -> None: ...

class CoarseSearch(Search): ...
