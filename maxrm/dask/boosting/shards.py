"""From a partition to its shards, which hold the rows as bytes."""

from typing import NamedTuple

import numpy as np

from maxrm._boosting.rows.dealing import Dealer, Indices
from maxrm._boosting.rows.shard import Shard
from maxrm._data.training import TrainingData
from maxrm._utils.types import Floats
from maxrm.dask._partitions import Partition, refusal_of_change
from maxrm.dask.boosting.folds import Folds, TimeBlocks
from maxrm.dask.survey.coding import Block, Coding, add_features, read_targets
from maxrm.dask.survey.first_pass import Place


class WeightLimit(NamedTuple):
    """What turns the given weights into those for fitting."""

    most: float
    mean: float  # of the weights once they are limited

    def apply(self, weight: Floats) -> Floats:
        return np.maximum(np.minimum(weight, self.most) / self.mean, 1e-30)


class Sharding(NamedTuple):
    """What a worker needs, beside the `Coding`, to make the same shards as any other would."""

    dealer: Dealer
    folds: Folds
    time: TimeBlocks | None
    limit: WeightLimit
    n_batches: int
    shard_rows: int
    seed: int

    def deal(
        self, block: Block, own_places: dict[int, Floats], parts: dict[int, Indices]
    ) -> list[tuple[Shard, Indices]]:
        """`Dealer.shard` for each part of the rows, by its number. The levels must have places."""
        data = TrainingData(
            block.X, block.y, block.env, np.zeros(0), block.weight, own_places=own_places
        )
        fold, unit = self.folds.assign(self.time.units_of(block) if self.time else block.unit)
        batch, weight = unit % self.n_batches, self.limit.apply(block.weight)
        return [
            self.dealer.shard(number, data, rows, fold, batch, weight)
            for number, rows in parts.items()
        ]


def count_shards(place: Place, shard_rows: int) -> int:
    return -(-place.n_with_weight // shard_rows)


def make_shards(
    own: tuple[Place, int], partition: Partition, coding: Coding, sharding: Sharding
) -> list[Shard]:
    """``own`` has the partition's place, and the number of its first shard."""
    place, first_shard = own
    block = add_features(read_targets(place, partition, coding), place, partition, coding)
    if len(block.y) != place.n_with_weight:
        raise refusal_of_change()
    shuffled = np.random.default_rng([sharding.seed, first_shard]).permutation(len(block.y))
    parts = np.array_split(shuffled, count_shards(place, sharding.shard_rows))
    dealt = sharding.deal(block, coding.place_levels(block), dict(enumerate(parts, first_shard)))
    return [shard for shard, _ in dealt]
