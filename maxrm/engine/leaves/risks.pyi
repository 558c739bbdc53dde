from ..solver.leaf_solver import LeafSolver
from ..splitting.builder import Builder

class Risks:
    def __init__(
        self, solver: LeafSolver, reference: Builder | None, is_nrw: bool, is_custom: bool
    ) -> None: ...
