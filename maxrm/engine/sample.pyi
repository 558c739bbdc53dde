import numpy as np
from numpy.typing import NDArray

from .records import SortedData
from .views import Floats

def sort_feature(
    column: Floats, as_ranks: bool, out: NDArray[np.uint32], scratch: NDArray[np.uint64]
) -> tuple[int, int]: ...
def bootstrap_counts(seed: int, n_rows: int, n_draws: int) -> NDArray[np.uint32]: ...

class Sample:
    def __init__(self, data: SortedData) -> None: ...
