import threading

from maxrm._utils.types import Floats

from .records import Lanes, LeafRule, Search, Singles, SmallTrees
from .shard import ChainShard

class ChainGrower:
    @property
    def gains(self) -> Floats: ...
    def __init__(
        self,
        guide: ChainShard,
        lanes: Lanes,
        search: Search,
        rule: LeafRule,
        n_rounds: int,
        seed: int,
        guide_counts: bool = True,
    ) -> None: ...
    def grow(
        self, shards: list[ChainShard], stop: threading.Event | None = None, n_rounds: int = ...
    ) -> None: ...
    def request(self) -> tuple[bytes, int] | None: ...
    def take(self, sums: Floats) -> Singles | None: ...
    def trees(self) -> SmallTrees: ...
