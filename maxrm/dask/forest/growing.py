"""The trees of a forest, from rows that have been checked and coded."""

from functools import partial
from typing import Any

import dask
import numpy as np

from maxrm._data.training import TrainingData
from maxrm._forest.growth.few_splits import warn_of_few_splits
from maxrm._forest.model.trees import Trees
from maxrm._utils.seeds import spawn_seeds
from maxrm._utils.warn import Collected, collect_warnings
from maxrm.dask._partitions import repeat_warnings
from maxrm.dask._running import Runner
from maxrm.dask.forest.bottoms import plan_chunks, plan_trees
from maxrm.dask.forest.division import Divider
from maxrm.dask.forest.engine import Growth
from maxrm.dask.forest.shuffle import Source, shuffle, unpack
from maxrm.dask.forest.size import check_size
from maxrm.dask.forest.tops import Top, grow_tops
from maxrm.engine.records import GrownTree

# Trees that share their top are alike, but each top costs a shuffle of all rows.
_N_TOPS = 4


def grow_forest(
    source: Source,
    divider: Divider,
    seeds: list[int],
    sequence: np.random.SeedSequence,
    runner: Runner,
) -> Trees:
    """One top after another, so that the workers' disks hold only one copy of the rows."""
    growth, n_tops = divider.growth, min(_N_TOPS, len(seeds))
    tops = grow_tops(source, divider, n_tops, sequence, runner)
    chunk_seeds = spawn_seeds(sequence, n_tops)
    trees: list[GrownTree] = []
    for number, top in enumerate(tops):
        own = seeds[len(trees) : len(seeds) * (number + 1) // n_tops]
        chunks = plan_chunks(source, top, growth, own, chunk_seeds[number], runner.stop_name)
        batches = plan_trees(chunks, top, growth, len(own), runner.stop_name)
        # The bar counts chunks by these, as a future of a chunk would keep its cells in memory.
        marks = [dask.delayed(_nothing)(chunk) for chunk in chunks if runner.verbose]
        title = f"Trees {len(trees) + 1} to {len(trees) + len(own)}, in {len(top.regions)} regions"
        for batch in runner.run([*marks, *batches], title):
            if batch and not trees:
                check_size(batch[0], len(seeds))
            trees += batch
    forest = Trees.join(trees, growth.n_features, growth.config)
    forest.rescale(growth.config.y_unit)
    return forest


def _nothing(chunk: Any) -> list[GrownTree]:
    return []


def explain_unsplit_trees(trees: Trees, source: Source, divider: Divider, runner: Runner) -> None:
    """Give the warning of an ordinary fit. It needs all rows, so they must fit in one region."""
    growth = divider.growth
    whole = Top.undivided(divider)
    if np.median(np.diff(trees.arrays["root"])) == 1 and not whole.regions[0].is_open:
        (arrived,) = shuffle(source, partial(whole.route, 0), 1)
        task = dask.delayed(partial(_explain, dict(trees.arrays), growth))(arrived)
        repeat_warnings(runner.run([task], "Looking for what kept the trees from splitting"))


def _explain(arrays: dict[str, Any], growth: Growth, arrived: Any) -> Collected:
    rows = unpack(arrived, growth.n_features)
    train = TrainingData(rows.X, rows.y, rows.env, np.arange(growth.n_envs), rows.weight)
    with collect_warnings() as warnings:
        warn_of_few_splits(Trees(arrays, growth.n_features), growth.config, train)
    return warnings
