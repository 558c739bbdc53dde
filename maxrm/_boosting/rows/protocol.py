"""What the recipe asks of the rows, wherever their shards are, and how chains grow on many shards.

Sums of floats are added in the order of the shards, and a search's sums are whole numbers. So a
model depends on how the rows are divided into shards, but not on who holds those.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from maxrm._boosting.rows.shard import Shard
from maxrm._utils.types import Floats
from maxrm.engine.chains import (
    ChainGrower,
    ChainShard,
    Lanes,
    LeafRule,
    Search,
    Singles,
    SmallTrees,
    has_exact_sums,
)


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

    def run(self, change: Callable[[Shard], None]) -> None:
        """Apply a change to every shard, and to the guide."""

    def total(self, question: Callable[[Shard], Any]) -> Any:
        """The sum of the shards' answers."""

    def grow(self, tasks: Sequence[Task]) -> list[Grown]:
        """Grow the trees, and add them to the scores of every shard and of the guide."""


class Step(NamedTuple):
    """What one chain's shards do next: add the last tree, if one has ended, and then answer."""

    chain: int
    values: Singles | None
    request: bytes | None
    n_sums: int


class ShardGroup:
    """Some shards that one thread or worker holds, while the chains of some tasks grow."""

    def __init__(self, shards: Sequence[Shard], tasks: Sequence[Task]) -> None:
        self._chains = [[task.on(shard) for shard in shards] for task in tasks]

    def answer(self, steps: Sequence[Step]) -> list[Floats]:
        """For each step, rows of sums: one for the group if they are exact, else one by shard."""
        answers = []
        for chain, values, request, n_sums in steps:
            shards = self._chains[chain]
            n_rows = 1 if request is None or has_exact_sums(request) else len(shards)
            sums = np.zeros((n_rows, n_sums))
            for place, shard in enumerate(shards):
                if values is not None:
                    shard.add(values)
                if request is not None:
                    shard.answer(request, sums[place % n_rows])
            answers.append(sums)
        return answers


def grow_in_steps(
    growers: Sequence[ChainGrower],
    ask: Callable[[list[Step]], Sequence[Floats]],
    map_chains: Callable[..., Any] = map,
) -> list[Grown]:
    """Serve all chains in each exchange. ``ask`` gives each step's rows of sums, in shard order."""

    def advance(chain: int, sums: Floats | None) -> Step:
        grower = growers[chain]
        values = None if sums is None else grower.take(sum(sums, np.zeros(sums.shape[1])))
        return Step(chain, values, *(grower.request() or (None, 0)))

    steps = [*map_chains(lambda chain: advance(chain, None), range(len(growers)))]
    while steps:
        pairs = zip(steps, ask(steps), strict=True)
        waiting = [(step.chain, sums) for step, sums in pairs if step.request is not None]
        steps = [*map_chains(lambda pair: advance(*pair), waiting)]
    return [Grown(grower.trees(), grower.gains) for grower in growers]
