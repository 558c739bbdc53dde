import numpy as np
from numpy.typing import NDArray

from maxrm._utils.types import Codes, Floats

from ..prediction.visits import LeafAdder

def average_upward(
    root: NDArray[np.int64], child: Codes, weight: Floats, value: Floats
) -> None: ...
def mix_constant_leaves(
    first_cell: NDArray[np.int64],
    env: Codes,
    weight: Floats,
    moment: Floats,
    mixture: Floats,
    out: Floats,
) -> None: ...

class ConstantAdder(LeafAdder):
    def __init__(self, value: Floats) -> None: ...
