from threading import Event

from .records import GrownTree, Recipe, SortedData

class Grower:
    def __init__(self, data: SortedData, recipe: Recipe, stop: Event | None = None) -> None: ...
    def grow(self, seed: int) -> GrownTree: ...
