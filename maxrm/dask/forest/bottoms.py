"""Grow the bottoms of some trees in each region of a top, and make whole trees of them."""

from collections.abc import Callable
from functools import partial
from operator import getitem
from typing import Any, NamedTuple

import dask
import numpy as np
from dask.delayed import Delayed
from numpy.typing import NDArray

from maxrm._forest.growth.row_draws import counts_by_row
from maxrm.dask.forest.cells import Cells, complete_tree, tally
from maxrm.dask.forest.engine import Growth, make_grower
from maxrm.dask.forest.nodes import Nodes, find_leaves, graft
from maxrm.dask.forest.shuffle import CodedRows, Source, shuffle, unpack
from maxrm.dask.forest.tops import Top
from maxrm.engine.records import GrownTree

_CELLS_PER_TASK = 1_000_000


class Bottom(NamedTuple):
    """One tree's part in a region, with the cells of one chunk of the region's rows."""

    nodes: Nodes
    cells: Cells


def plan_chunks(
    source: Source,
    top: Top,
    growth: Growth,
    seeds: list[int],
    chunk_seed: int,
    stop_name: str | None,
) -> list[Delayed]:
    """For each chunk of the top's regions, a delayed list with a `Bottom` for each seed."""
    n_chunks = sum(region.n_chunks for region in top.regions.values())
    arrivals = iter(shuffle(source, partial(top.route, chunk_seed), n_chunks))
    grow, add_rows = (dask.delayed(partial(each, growth, seeds)) for each in (_grow, _add_rows))
    chunks = []
    for leaf, region in top.regions.items():
        first = grow(next(arrivals), leaf, region.depth, stop_name)
        chunks += [first, *(add_rows(next(arrivals), first) for _ in range(1, region.n_chunks))]
    return chunks


def plan_trees(
    chunks: list[Delayed], top: Top, growth: Growth, n_trees: int, stop_name: str | None
) -> list[Delayed]:
    """Delayed lists of `GrownTree`. Small trees share a task, which spares the scheduler."""
    cells_per_leaf = growth.n_envs * (growth.n_classes or 1)
    n_cells = min(growth.expected_leaves * cells_per_leaf, growth.n_rows)
    size = max(1, int(_CELLS_PER_TASK / n_cells))
    solve = dask.delayed(partial(_solve, growth, top, stop_name))
    if size >= n_trees:
        return [solve(*chunks)]
    return [
        solve(*(dask.delayed(getitem)(chunk, slice(first, first + size)) for chunk in chunks))
        for first in range(0, n_trees, size)
    ]


def _grow(
    growth: Growth, seeds: list[int], arrived: Any, leaf: int, depth: int, stop_name: str | None
) -> list[Bottom]:
    rows = unpack(arrived, growth.n_features)
    share = float(rows.weight.sum()) / growth.total_weight
    # A tree's seed decides its rows. The features that it draws differ from region to region.
    feature_seeds = [_mixed(seed, leaf) for seed in seeds]
    grow = make_grower(growth, rows, share, depth, stop_name)
    return _with_cells(growth, seeds, rows, lambda at, counts: grow(feature_seeds[at], counts))


def _mixed(seed: int, leaf: int) -> int:
    return int(np.random.SeedSequence([seed, leaf]).generate_state(1, np.uint64)[0])


def _add_rows(growth: Growth, seeds: list[int], arrived: Any, grown: list[Bottom]) -> list[Bottom]:
    rows = unpack(arrived, growth.n_features)
    return _with_cells(growth, seeds, rows, lambda at, counts: grown[at].nodes)


def _with_cells(
    growth: Growth,
    seeds: list[int],
    rows: CodedRows,
    tree_for: Callable[[int, NDArray[np.uint32]], Nodes],
) -> list[Bottom]:
    """``tree_for`` takes a tree's place among the seeds, and how often it draws each row."""
    number, env, y, weight = rows.number, rows.env, rows.y, rows.weight
    bottoms = []
    for at, seed in enumerate(seeds):
        counts = counts_by_row(seed, number, growth.draws_per_row)
        nodes = tree_for(at, counts)
        drawn = np.flatnonzero(counts > 0)
        leaf = find_leaves(nodes, rows.X)
        in_bag = (each.take(drawn) for each in (leaf, env, y, weight * counts))
        bottoms.append(Bottom(nodes, tally(growth, *in_bag)))
    return bottoms


def _solve(
    growth: Growth, top: Top, stop_name: str | None, *by_chunk: list[Bottom]
) -> list[GrownTree]:
    leaf_of_chunk = [leaf for leaf, each in top.regions.items() for _ in range(each.n_chunks)]
    trees = []
    for bottoms in zip(*by_chunk, strict=True):
        parts = list(zip(leaf_of_chunk, bottoms, strict=True))
        nodes, places = graft(top.nodes, {leaf: bottom.nodes for leaf, bottom in parts})
        cells = Cells.join([bottom.cells.moved(places[leaf]) for leaf, bottom in parts])
        trees.append(complete_tree(growth, nodes, cells, stop_name))
    return trees
