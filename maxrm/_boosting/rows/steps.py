"""Growing chains on shards that other threads or workers hold, one exchange of sums at a time."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from maxrm._boosting.rows.protocol import Grown, Task
from maxrm._boosting.rows.shard import Shard
from maxrm._utils.types import Floats
from maxrm.engine.chains import ChainGrower, ChainShard, Room, ShardRun, Singles, has_exact_sums


class Step(NamedTuple):
    """What one chain's shards do next: add the last tree, if one has ended, and then answer."""

    chain: int
    values: Singles | None
    request: bytes | None
    is_exact: bool
    start: int  # of its sums among those of their kind
    end: int


class Exchange(NamedTuple):
    """The next step of each chain that is still growing."""

    steps: list[Step]
    n_exact: int
    n_inexact: int


class Sums(NamedTuple):
    """The answer of a run of shards to all the steps of an `Exchange`."""

    exact: NDArray[Any]  # whole numbers, added up over the shards
    by_shard: Floats  # the others, with a row for each shard

    @classmethod
    def join(cls, runs: Sequence[Self]) -> Self:
        if len(runs) == 1:
            return runs[0]
        exact, by_shard = zip(*runs, strict=True)
        return cls(np.add.reduce(exact, dtype=np.float64), np.concatenate(by_shard))


class ShardGroup:
    """Some shards that one thread or worker holds, while the chains of some tasks grow."""

    def __init__(self, shards: Sequence[Shard], tasks: Sequence[Task]) -> None:
        self._shards = shards
        self._rooms: dict[tuple[int, int], Room] = {}
        self.turn_to(tasks)

    def turn_to(self, tasks: Sequence[Task]) -> None:
        """New chains get the old ones' buffers, as a Dask worker would fault fresh pages in."""
        self._chains = [
            ShardRun(self._place(task, chain, shard) for shard in self._shards)
            for chain, task in enumerate(tasks)
        ]

    def answer(self, exchange: Exchange) -> Sums:
        exact = np.zeros(exchange.n_exact)
        by_shard = np.zeros((len(self._shards), exchange.n_inexact))
        for chain, values, request, is_exact, start, end in exchange.steps:
            sums = exact[None, start:end] if is_exact else by_shard[:, start:end]
            self._chains[chain].step(values, request, sums)
        return Sums(exact, by_shard)

    def _place(self, task: Task, chain: int, shard: Shard) -> ChainShard:
        new = task.on(shard)
        self._rooms.setdefault((chain, shard.number), Room(new)).lend(new)
        return new


class Growth:
    """Some chains that are all served in each `exchange`. They are grown when it has no steps."""

    def __init__(self, growers: Sequence[ChainGrower], map_chains: Callable[..., Any]) -> None:
        self._growers, self._map = growers, map_chains
        self._advance([(chain, None) for chain in range(len(growers))])

    def take(self, runs: Sequence[Sums]) -> None:
        """Go on from the answers of all shards, which must be in their order."""
        exact, by_shard = Sums.join(runs)
        totals = np.add.reduce(by_shard), np.asarray(exact, np.float64)
        asked = (step for step in self.exchange.steps if step.request is not None)
        self._advance([(at.chain, totals[at.is_exact][at.start : at.end]) for at in asked])

    def grown(self) -> list[Grown]:
        return [Grown(grower.trees(), grower.gains) for grower in self._growers]

    def _advance(self, answered: list[tuple[int, Floats | None]]) -> None:
        steps, ends = [], [0, 0]
        for chain, values, request, n_sums in self._map(self._advance_chain, answered):
            is_exact = request is None or has_exact_sums(request)
            start, ends[is_exact] = ends[is_exact], ends[is_exact] + n_sums
            steps.append(Step(chain, values, request, is_exact, start, start + n_sums))
        self.exchange = Exchange(steps, ends[True], ends[False])

    def _advance_chain(self, answered: tuple[int, Floats | None]) -> tuple[Any, ...]:
        chain, sums = answered
        values = None if sums is None else self._growers[chain].take(sums)
        return chain, values, *(self._growers[chain].request() or (None, 0))
