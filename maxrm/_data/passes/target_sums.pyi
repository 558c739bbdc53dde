from typing import Any

import numpy as np
from numpy.typing import NDArray

from maxrm._utils.types import Floats

def merge_pools(
    pools: Any, group: NDArray[np.int64], n_groups: int
) -> tuple[tuple[NDArray[Any], ...], Floats]: ...
