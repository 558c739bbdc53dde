from .splitter import Splitter

class Search:
    def __init__(self, splitter: Splitter) -> None: ...
