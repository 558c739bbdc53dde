"""What the recipe asks of the rows, wherever their shards are.

Sums of floats are added in the order of the shards, and a search's sums are whole numbers. So a
model depends on how the rows are divided into shards, but not on who holds those.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from maxrm._boosting.rows.shard import Shard
from maxrm._utils.types import Floats
from maxrm.engine.chains import ChainGrower, ChainShard, Lanes, LeafRule, Search, SmallTrees


class Task(NamedTuple):
    """Some rounds of one fold's chain."""

    name: str  # of the scores that its trees are added to
    fold: int
    size: float  # the present mean loss
    lanes: Lanes
    search: Search
    rule: LeafRule
    n_rounds: int
    seed: int

    def on(self, shard: Shard) -> ChainShard:
        return shard.chain(self.name, self.fold, self.size)

    def grower(self, guide: Shard, *, guide_counts: bool) -> ChainGrower:
        settings = self.lanes, self.search, self.rule, self.n_rounds, self.seed
        return ChainGrower(self.on(guide), *settings, guide_counts)


class Grown(NamedTuple):
    """What a `Task` gives."""

    trees: SmallTrees
    gains: Floats  # by feature


class Rows(Protocol):
    """All training rows."""

    guide: Shard  # one that is at hand, and is a random sample of the rows
    n_rows: int

    def run(self, *changes: Callable[[Shard], None]) -> None:
        """Apply changes to every shard, and to the guide. Several may run at the same time."""

    def total(self, question: Callable[[Shard], Any]) -> Any:
        """The sum of the shards' answers."""

    def grow(self, tasks: Sequence[Task]) -> list[Grown]:
        """Grow the trees, and add them to the scores of every shard and of the guide."""
