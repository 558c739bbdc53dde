"""Growing chains on shards that other threads or workers hold, one exchange of sums at a time."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from maxrm._boosting.rows.protocol import Grown, Task
from maxrm._boosting.rows.shard import Shard
from maxrm._utils.types import Floats
from maxrm.engine.chains import ChainGrower, Singles, has_exact_sums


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
