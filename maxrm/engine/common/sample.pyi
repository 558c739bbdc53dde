import numpy as np
from numpy.typing import NDArray

from maxrm._utils.types import Floats

from ..records import SortedData

MAX_CODES: int

def sort_feature(
    column: Floats, as_ranks: bool, out: NDArray[np.uint32], scratch: NDArray[np.uint64]
) -> tuple[int, int, int]: ...
def encode_feature(
    column: Floats,
    as_ranks: bool,
    entries: NDArray[np.uint32],
    codes: NDArray[np.uint16],
    values: Floats,
) -> None: ...

class Bootstrap:
    def __init__(self, n_rows: int, cluster: NDArray[np.int32] | None = None) -> None: ...
    def counts(self, seed: int, n_draws: int) -> NDArray[np.uint32]: ...

class Sample:
    def __init__(self, data: SortedData) -> None: ...
    def read_features(self, data: SortedData) -> None: ...
