from ..hooks import Hooks
from .search import Search

class ScoredSearch(Search):
    def __init__(self, inner: Search, hooks: Hooks) -> None: ...
