from ..solver.leaf_solver import LeafSolver
from .search import Search
from .splitter import Splitter

class RefitSearch(Search):
    def __init__(self, splitter: Splitter, solver: LeafSolver) -> None: ...

class LocalSearch(RefitSearch): ...
