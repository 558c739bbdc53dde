"""The rows that the client gets, from which it settles the bins, the units and the folds.

Most are a uniform sample. Rare kinds of row are drawn more often, so that none is missed.
"""

from typing import NamedTuple, Self

import numpy as np

from maxrm._data.read.arrays import densify
from maxrm._forest.growth.row_draws import uniform_by_row
from maxrm._risk.losses.base import Loss
from maxrm._risk.scale import power_of_two
from maxrm._utils.types import Floats, Mask
from maxrm.dask._partitions import Partition, naming_partition
from maxrm.dask._running import Runner
from maxrm.dask.survey.coding import Block, Coding, add_features, read_targets
from maxrm.dask.survey.dataset import Dataset
from maxrm.dask.survey.first_pass import Place

# The uniform sample has so many rows. A wide table gives fewer, to stay within so many values.
_MOST_ROWS, _LEAST_ROWS, _MOST_VALUES = 200_000, 20_000, 2**23
# Each environment and each class gives this many rows, or fewer if there are hundreds of them.
_ROWS_PER_KIND = 1000
_FEW_ROWS = 20  # of each column's gaps, and of the least and the greatest y


class Sample(NamedTuple):
    block: Block
    chance: Floats  # that each row had of being drawn
    is_uniform: Mask  # whether the uniform sample has it


class _Chances(NamedTuple):
    """A row is drawn with the highest of the chances that apply to it."""

    seed: int
    uniform: float
    per_weight: float
    by_cell: Floats
    by_class: Floats  # in regression, the classes are the rows whose y is 0 and the others
    has_classes: bool
    by_end_value: list[tuple[float, float]]
    by_gap: dict[int, float]  # of the columns whose gaps are too rare for the uniform sample

    @classmethod
    def of(cls, dataset: Dataset, seed: int) -> Self:
        (pools, ends), envs = dataset.found.targets, dataset.envs
        size = min(max(_MOST_VALUES // dataset.n_features, _LEAST_ROWS), _MOST_ROWS)
        n_rows = pools.n_rows * (pools.weight > 0)
        n_zeros = np.sum(pools.n_zeros * (pools.weight > 0))
        by_class = np.array([n_zeros, dataset.n_rows - n_zeros], float)
        if dataset.n_classes:
            by_class = np.bincount(pools.label, n_rows).astype(float)

        def share_out(counts: Floats) -> Floats:
            return np.asarray(min(_ROWS_PER_KIND, size / len(counts)) / np.maximum(counts, 1))

        by_gap = {at: _FEW_ROWS / count for at, count in dataset.columns.n_missing.items()}
        total_weight = np.sum(pools.weight / power_of_two(dataset.found.largest_weight))
        return cls(
            seed,
            size / dataset.n_rows,
            _ROWS_PER_KIND / total_weight,
            share_out(envs.sum_rows(n_rows))[envs.env_of_cell].max(axis=1),
            share_out(by_class),
            bool(dataset.n_classes),
            [(ends.values[at], _FEW_ROWS / ends.n_rows[at]) for at in (0, -1) if len(ends.values)],
            {at: own for at, own in by_gap.items() if own > size / dataset.n_rows},
        )

    def by_row(self, block: Block) -> Floats:
        label = block.y if self.has_classes else block.y != 0
        chance = np.maximum(self.by_cell.take(block.env), self.by_class.take(label.astype(np.intp)))
        chance = np.maximum(chance, self.per_weight * block.weight)
        for value, own in self.by_end_value:
            np.maximum(chance, own, out=chance, where=block.y == value)
        for column, own in self.by_gap.items():
            np.maximum(chance, own, out=chance, where=np.isnan(densify(block.X[:, [column]])[:, 0]))
        return np.asarray(np.clip(chance, min(self.uniform, 1), 1))


def draw_sample(dataset: Dataset, loss: Loss | None, seed: int, runner: Runner) -> Sample:
    """This pass also checks that every y is in the range of the loss."""
    tasks = dataset.on_each(_draw, (_Chances.of(dataset, seed), loss))
    blocks, *others = zip(*runner.run(tasks, "Drawing a sample"), strict=True)
    return Sample(Block.join(blocks), *map(np.concatenate, others))


def _draw(
    place: Place, partition: Partition, coding: Coding, how: tuple[_Chances, Loss | None]
) -> Sample:
    (chances, loss), block = how, read_targets(place, partition, coding)
    if loss is not None and len(block.y):
        with naming_partition(place.partition):
            loss.check_range(block.y)
    if chances.by_gap:
        block = add_features(block, place, partition, coding)
    chance, draw = chances.by_row(block), uniform_by_row(chances.seed, block.number)
    rows = np.flatnonzero(draw < chance)
    drawn = add_features(block.take(rows), place, partition, coding)
    return Sample(drawn._replace(X=densify(drawn.X)), chance[rows], draw[rows] < chances.uniform)
