from .builder import Builder
from .leaf_solver import LeafSolver

class Risks:
    def __init__(
        self, solver: LeafSolver, reference: Builder | None, is_nrw: bool, is_custom: bool
    ) -> None: ...
