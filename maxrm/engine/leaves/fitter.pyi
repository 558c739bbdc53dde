from maxrm._utils.types import Floats

from ..criterion import Criterion
from ..records import ConstantCells
from ..splitting.builder import Builder
from .risks import Risks

class LeafFitter:
    def __init__(
        self, builder: Builder, risks: Risks, robustness: float, in_python: bool, is_warm: bool
    ) -> None: ...
    def export_cells(self) -> ConstantCells: ...
    def fit_natively(self, criterion: Criterion | None) -> Floats: ...
