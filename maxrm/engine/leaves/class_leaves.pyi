from typing import Any

import numpy as np
from numpy.typing import NDArray

from maxrm._utils.types import Codes, Floats

from ..prediction.visits import LeafAdder
from ..records import ClassCells

class ClassSolver:
    def export_cells(self) -> ClassCells: ...
    def export_values(self) -> dict[str, NDArray[Any]]: ...

def two_class_leaves(value: Floats) -> dict[str, NDArray[Any]]: ...
def mix_class_leaves(
    first_slot: NDArray[np.int64],
    first_entry: NDArray[np.int64],
    env: Codes,
    weight: Floats,
    mixture: Floats,
    out: Floats,
) -> None: ...

class ClassAdder(LeafAdder):
    def __init__(
        self, first_slot: NDArray[np.int64], label: Codes, probability: Floats, n_classes: int
    ) -> None: ...
