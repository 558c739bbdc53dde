from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

def mix_columns(
    keys: NDArray[np.uint64], columns: Iterable[NDArray[Any]]
) -> NDArray[np.uint64]: ...
def number_distinct(values: NDArray[Any]) -> tuple[NDArray[np.int32], NDArray[np.int64]]: ...
def mark_repeats(keys: NDArray[np.uint64]) -> NDArray[np.bool_]: ...
