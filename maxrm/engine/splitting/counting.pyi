from .coarse import CoarseSearch
from .search import Search
from .splitter import Splitter

class CountingSearch(CoarseSearch): ...

def pooled_search(splitter: Splitter) -> Search: ...
