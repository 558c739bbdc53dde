"""The top trees. They grow in rounds, each a pass that samples the regions still too large."""

from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Any

import dask
import numpy as np
from numpy.typing import NDArray

from maxrm._forest.growth.row_draws import uniform_by_row
from maxrm._utils.seeds import spawn_seeds
from maxrm.dask._running import Runner
from maxrm.dask.forest.division import Divider, Region, is_in_crowd
from maxrm.dask.forest.nodes import Nodes, find_leaves, graft, single_leaf
from maxrm.dask.forest.shuffle import CodedRows, Source, shuffle, unpack

Routes = tuple[NDArray[np.intp], NDArray[np.intp]]  # as a `Router` returns them


@dataclass(frozen=True, eq=False)
class Top:
    """The upper part that some trees of the forest share."""

    nodes: Nodes
    regions: dict[int, Region]  # by leaf

    @classmethod
    def undivided(cls, divider: Divider) -> "Top":
        n_rows = divider.growth.n_rows
        return cls(single_leaf(), {0: Region(n_rows, 0, n_rows > divider.region_rows)})

    def route(self, seed: int, rows: CodedRows) -> Routes:
        """Send each row to a chunk. Those are numbered in the order of the regions."""
        leaves = find_leaves(self.nodes, rows.X)
        n_chunks = self.by_node([region.n_chunks for region in self.regions.values()])
        ends = np.cumsum([region.n_chunks for region in self.regions.values()])
        chunks = (self.by_node(ends) - n_chunks).take(leaves)
        for leaf, region in self.regions.items():
            if region.n_chunks > 1:
                dealt = np.flatnonzero(leaves == leaf)
                if region.crowd is not None:
                    dealt = dealt[is_in_crowd(rows.X[dealt], region.crowd)]
                draws = uniform_by_row(seed, rows.number[dealt])
                chunks[dealt] += (draws * region.n_chunks).astype(np.intp)
        return np.arange(len(chunks)), chunks

    def by_node(self, by_region: Any) -> NDArray[Any]:
        """The regions' values, each at the place of its leaf."""
        values = np.zeros(len(self.nodes["child"]), np.asarray(by_region).dtype)
        values[list(self.regions)] = by_region
        return values

    def extended(self, divisions: dict[int, tuple[Nodes, dict[int, Region]]]) -> "Top":
        """With trees in the place of some regions."""
        nodes, places = graft(self.nodes, {leaf: tree for leaf, (tree, _) in divisions.items()})
        regions = {leaf: each for leaf, each in self.regions.items() if leaf not in divisions}
        for leaf, (_, parts) in divisions.items():
            regions |= {int(places[leaf][end]): region for end, region in parts.items()}
        return Top(nodes, regions)


def grow_tops(
    source: Source, divider: Divider, n_tops: int, sequence: np.random.SeedSequence, runner: Runner
) -> list[Top]:
    """Top trees without an open region. Each has samples of its own."""
    tops = [Top.undivided(divider)] * n_tops
    for number in count(1):
        places = [
            (index, leaf)
            for index, top in enumerate(tops)
            for leaf, region in top.regions.items()
            if region.is_open
        ]
        if not places:
            break
        router = partial(_route_samples, tops, divider, spawn_seeds(sequence, n_tops))
        samples = shuffle(source, router, len(places))
        seeds = spawn_seeds(sequence, len(places))
        tasks = [
            dask.delayed(partial(_divide, divider, tops[index].regions[leaf]))(
                sample, seed, runner.stop_name
            )
            for (index, leaf), sample, seed in zip(places, samples, seeds, strict=True)
        ]
        divisions: list[dict[int, Any]] = [{} for _ in tops]
        results = runner.run(tasks, f"Dividing the features' space, round {number}")
        for (index, leaf), division in zip(places, results, strict=True):
            divisions[index][leaf] = division
        tops = list(map(Top.extended, tops, divisions))
    return tops


def _route_samples(tops: list[Top], divider: Divider, seeds: list[int], rows: CodedRows) -> Routes:
    """Send a sample of each open region to a destination of its own."""
    positions, destinations, first = [], [], 0
    for top, seed in zip(tops, seeds, strict=True):
        regions = top.regions.values()
        is_open = [region.is_open for region in regions]
        rates = top.by_node([divider.sampling_rate(each) * each.is_open for each in regions])
        draws = uniform_by_row(seed, rows.number)
        near = np.flatnonzero(draws < rates.max())
        leaves = find_leaves(top.nodes, rows.take(near).X)
        is_drawn = draws[near] < rates.take(leaves)
        positions.append(near[is_drawn])
        destinations.append(top.by_node(first + np.cumsum(is_open) - 1).take(leaves[is_drawn]))
        first += sum(is_open)
    return np.concatenate(positions), np.concatenate(destinations)


def _divide(
    divider: Divider, region: Region, arrived: Any, seed: int, stop_name: str | None
) -> tuple[Nodes, dict[int, Region]]:
    return divider.divide(region, unpack(arrived, divider.growth.n_features), seed, stop_name)
