from .splitter import Splitter

class Candidates:
    def __init__(self, splitter: Splitter) -> None: ...
