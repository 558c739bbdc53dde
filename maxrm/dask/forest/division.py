"""Divide a region of the feature space, on a sample of its rows, into some that fit a worker."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.stats import binom

from maxrm._utils.types import Floats, Mask
from maxrm.dask.forest.engine import Growth, make_grower
from maxrm.dask.forest.nodes import Nodes, depths_of, find_leaves, graft, single_leaf
from maxrm.dask.forest.shuffle import CodedRows

# A sample has this many rows for each region that is to come of it, if a worker can hold them.
_SAMPLED_PER_REGION = 10_000
# A node with fewer rows than this, and less than a quarter of the sample, waits for a new sample.
_ENOUGH_TO_SPLIT = 4000
# Slivers would each cost a task. The trees can still cut them off further down.
_LEAST_PART_OF_FULL = 1 / 16
# The chance that a sample makes a region look large enough for a leaf, when it is not.
_CHANCE_OF_TOO_FEW = 1e-6


class Region(NamedTuple):
    """A leaf of a top tree."""

    size: float  # its rows, or a number that they are unlikely to exceed
    depth: int
    is_open: bool  # too large, and yet to be divided
    # One that cannot be divided is dealt out to several chunks. The trees grow on the first.
    n_chunks: int = 1
    # If most of its rows have these features, all other rows go to the first chunk.
    crowd: Floats | None = None


@dataclass(frozen=True)
class Divider:
    """The rules by which regions are divided."""

    growth: Growth
    region_rows: int

    def sampling_rate(self, region: Region) -> float:
        """The chance that each row of an open region has of being in its sample."""
        room = max(self.region_rows - 3 * math.sqrt(self.region_rows), self.region_rows / 2)
        return min(room / region.size, _SAMPLED_PER_REGION / self.region_rows)

    def divide(
        self, region: Region, sample: CodedRows, seed: int, stop_name: str | None
    ) -> tuple[Nodes, dict[int, Region]]:
        """A tree for the region, and the regions that its leaves are."""
        rate, n_sampled = self.sampling_rate(region), len(sample.block)
        sizes = _size_at_most(np.arange(n_sampled + 1), rate)
        full = int(np.count_nonzero(sizes <= self.region_rows)) - 1  # sampled rows of a full region
        least_leaf, least_split = (
            int(binom.isf(_CHANCE_OF_TOO_FEW, rows - 1, rate)) + 1
            for rows in self.growth.rows_needed()
        )
        least_leaf = max(least_leaf, int(full * _LEAST_PART_OF_FULL))
        least_split = max(least_split, full + 1, min(n_sampled // 4, _ENOUGH_TO_SPLIT), 2)

        nodes, regions = single_leaf(), {}
        waiting = [(0, np.arange(n_sampled), region.depth)]
        while waiting:
            leaf, members, depth = waiting.pop()
            tree = None
            if len(members) >= max(least_split, 2 * least_leaf) and self.growth.may_split(depth):
                rows, limits = sample.take(members), (least_leaf, least_split)
                share = float(rows.weight.sum()) / rate / self.growth.total_weight
                attempts = self._attempts(rows, share, depth, limits, seed ^ leaf, stop_name)
                tree = next((each for each in attempts if len(each["child"]) > 1), None)
            if tree is None:
                size = min(float(sizes[len(members)]), region.size)
                regions[leaf] = Region(size, depth, size > self.region_rows)
                continue
            nodes, places = graft(nodes, {leaf: tree})
            ends, depths = find_leaves(tree, rows.X), depth + depths_of(tree)
            order = np.argsort(ends, kind="stable")
            leaves, starts = np.unique(ends[order], return_index=True)
            for end, group in zip(leaves, np.split(members[order], starts[1:]), strict=True):
                waiting.append((int(places[leaf][end]), group, int(depths[end])))
        if 0 in regions and regions[0].is_open:  # no other sample of it would do better
            regions[0] = self._in_chunks(regions[0], sample.X, sizes)
        return nodes, regions

    def _attempts(
        self,
        rows: CodedRows,
        share: float,
        depth: int,
        limits: tuple[int, int],
        seed: int,
        stop_name: str | None,
    ) -> Iterator[Nodes]:
        """Trees for the rows, for as long as the earlier ones have no split."""

        def grow(growth: Growth, rows: CodedRows) -> Nodes:
            return make_grower(growth, rows, share, depth, stop_name)(seed, None)

        growth = self.growth.for_sample(*limits)
        yield grow(growth, rows)
        if growth.config.max_features < growth.n_features:
            growth = growth.with_all_features()
            yield grow(growth, rows)
        if growth.config.min_risk_decrease:
            return
        # The sample shows nothing to gain, but rows outside it may, such as those of a rare class.
        for feature in rows.X.T:
            ranks = np.unique(feature, return_inverse=True)[1]
            low, high = np.sort(ranks)[[limits[0] - 1, -limits[0]]]
            if low < high:
                yield grow(growth.for_numbers(), rows.with_targets(ranks.astype(np.float64)))
                return

    def _in_chunks(self, region: Region, X: Floats, sizes: Floats) -> Region:
        region = region._replace(is_open=False, n_chunks=math.ceil(region.size / self.region_rows))
        if len(X):
            # Whatever most rows have is the median.
            crowd = np.array([np.sort(feature)[len(X) // 2] for feature in X.T])
            if sizes[np.count_nonzero(~is_in_crowd(X, crowd))] <= self.region_rows / 2:
                return region._replace(n_chunks=2 * region.n_chunks, crowd=crowd)
        return region


def is_in_crowd(X: Floats, crowd: Floats) -> Mask:
    return np.asarray(((crowd == X) | (np.isnan(X) & np.isnan(crowd))).all(axis=1))


def _size_at_most(n_sampled: np.ndarray, rate: float) -> Floats:
    """The rows that a sample stands for, with three standard deviations to spare."""
    return np.asarray((n_sampled + 3 * np.sqrt((n_sampled + 1) * (1 - rate))) / rate)
