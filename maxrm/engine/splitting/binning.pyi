import numpy as np
from numpy.typing import NDArray

BINS_IN_GROUP: int

def can_bin(n_rows: int, n_bins: int) -> bool: ...
def bin_coarsely(
    order: NDArray[np.uint32],
    n_missing: int,
    values: NDArray[np.float64] | None,
    first_row: NDArray[np.uint32],
    keys: NDArray[np.uint32],
) -> None: ...
def spread_keys(
    keys: NDArray[np.uint32], bins: NDArray[np.uint16], ranks: NDArray[np.uint16]
) -> None: ...
