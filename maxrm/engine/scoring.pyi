from .search import Search
from .views import Floats

class Batch:
    def expand(self, statistic: int) -> Floats: ...

class ScoredSearch(Search):
    def __init__(self, inner: Search, in_python: bool) -> None: ...
