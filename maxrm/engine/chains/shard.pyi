from collections.abc import Callable, Iterable
from typing import Self

from maxrm._utils.types import Floats

from .records import Singles
from .table import ByteTable

LANES: int
MOST_SHARD_ROWS: int

class Derivatives:
    def __init__(
        self,
        source: str | Callable[[Floats, Floats], tuple[Floats, Floats]],
        parameter: float = 0,
        size: float = 1,
    ) -> None: ...
    def __call__(self, y: Floats | Singles, weight: Singles, scores: Singles) -> Singles: ...

class ChainShard:
    def __init__(
        self,
        table: ByteTable,
        y: Floats | Singles,
        weight: Singles,
        scores: Singles,
        held: tuple[int, int],
        derivatives: Derivatives,
        number: int = 0,
        drift: Singles | None = None,
    ) -> None: ...

class Room:
    def __new__(cls, shard: ChainShard) -> Self: ...
    def lend(self, shard: ChainShard) -> None: ...

class ShardRun:
    def __new__(cls, shards: Iterable[ChainShard]) -> Self: ...
    def step(self, value: Singles | None, request: bytes | None, sums: Floats) -> None: ...

def has_exact_sums(request: bytes) -> bool: ...
