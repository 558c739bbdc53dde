"""A forest from rows that stay on the cluster: the passes, in their order."""

import sys
from functools import partial
from typing import Any

import numpy as np
from dask.utils import format_bytes

from maxrm._forest.growth.row_draws import counts_by_row
from maxrm._forest.growth.settings import ForestSettings
from maxrm._utils.seeds import seed_sequence, spawn_seeds
from maxrm.dask._running import Runner
from maxrm.dask.forest.division import Divider
from maxrm.dask.forest.engine import Growth
from maxrm.dask.forest.estimator import keep_trees, plan_growth
from maxrm.dask.forest.growing import explain_unsplit_trees, grow_forest
from maxrm.dask.forest.shuffle import N_LEADING, Source, read_rows
from maxrm.dask.forest.size import expected_bytes, warn_of_size
from maxrm.dask.survey.dataset import Dataset
from maxrm.dask.survey.levels import order_levels

_REGION_BYTES = 2**26
# However low region_rows is, a region may hold a few leaves, or else this many rows.
_LEAVES_PER_REGION, _HARMLESS_ROWS = 4, 10_000
# Among more rows, no tree fails to draw any, unless max_samples is tiny.
_FEW_ROWS = 1000


def fit_forest(
    estimator: Any,
    dataset: Dataset,
    runner: Runner,
    settings: ForestSettings,
    region_rows: int | None,
) -> None:
    found = dataset.found
    growth = plan_growth(settings, dataset)
    n_bytes = expected_bytes(growth, estimator.n_estimators)
    if estimator.verbose:
        size = format_bytes(n_bytes)
        print(f"{growth.n_rows:,} rows: the model may take about {size}.", file=sys.stderr)
    warn_of_size(n_bytes)

    dataset = order_levels(dataset, runner, estimator._large_level)
    readers: list[Any] = [partial(read_rows, place, growth.config.y_unit) for place in found.places]
    source = Source(dataset.partitions, readers, dataset.coding)
    for_trees, for_tops = seed_sequence(estimator.random_state).spawn(2)
    seeds = _tree_seeds(for_trees, estimator.n_estimators, growth, found.n_rows)
    divider = Divider(growth, _resolve_region_rows(region_rows, growth))
    trees = grow_forest(source, divider, seeds, for_tops, runner)
    explain_unsplit_trees(trees, source, divider, runner)

    dataset.describe_to(estimator)
    keep_trees(estimator, trees, seeds, growth, dataset.envs.labels, found.n_rows)


def _resolve_region_rows(region_rows: int | None, growth: Growth) -> int:
    if region_rows is None:
        region_rows = _REGION_BYTES // (8 * (N_LEADING + growth.n_features))
    return max(int(region_rows), min(_LEAVES_PER_REGION * growth.rows_needed()[0], _HARMLESS_ROWS))


def _tree_seeds(
    sequence: np.random.SeedSequence, n_trees: int, growth: Growth, n_rows: int
) -> list[int]:
    """Among a handful of rows a tree may draw none. Such seeds are passed over."""
    if n_rows > _FEW_ROWS:
        return spawn_seeds(sequence, n_trees)
    seeds: list[int] = []
    while len(seeds) < n_trees:
        (seed,) = spawn_seeds(sequence, 1)
        if counts_by_row(seed, np.arange(n_rows), growth.draws_per_row).any():
            seeds.append(seed)
    return seeds
