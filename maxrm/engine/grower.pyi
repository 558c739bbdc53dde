from threading import Event

from .records import GrownTree, SortedData, TreeConfig

class Grower:
    def __init__(self, data: SortedData, config: TreeConfig, stop: Event | None = None) -> None: ...
    def grow(self, seed: int) -> GrownTree: ...
