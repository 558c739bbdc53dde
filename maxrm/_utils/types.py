"""Short names for the arrays that are passed around most."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Codes = NDArray[np.int32]  # for each row, an index into some labels
Mask = NDArray[np.bool_]
