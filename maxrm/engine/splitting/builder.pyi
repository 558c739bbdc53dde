from .search import Search

class Builder:
    def __init__(
        self,
        search: Search,
        max_depth: int | None,
        min_samples_split: int,
        max_leaf_nodes: int | None,
    ) -> None: ...

class BestFirstBuilder(Builder): ...
class OpenLeavesBuilder(Builder): ...
