from maxrm._utils.types import Floats

from .search import Search

class Batch:
    def expand(self, statistic: int) -> Floats: ...

class ScoredSearch(Search):
    def __init__(self, inner: Search, in_python: bool) -> None: ...
