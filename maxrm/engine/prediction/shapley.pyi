import threading
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

def add_shapley_values(
    roots: NDArray[np.int64],
    left: NDArray[np.intp],
    nodes: Mapping[str, NDArray[Any]],
    values: sparse.csr_array,
    most_depth: int,
    columns: NDArray[np.float64],
    out: NDArray[np.float64],
    stop: threading.Event | None = None,
) -> NDArray[np.float64]: ...
