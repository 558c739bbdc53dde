from .program import LeafProgram
from .search import Search
from .splitter import Splitter

class RefitSearch(Search):
    def __init__(self, splitter: Splitter, program: LeafProgram) -> None: ...

class LocalSearch(RefitSearch): ...
