"""Dealing rows out to folds, and making a shard of some of them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from maxrm._boosting.prepare.layout import Layout
from maxrm._boosting.rows.batches import N_BATCHES
from maxrm._boosting.rows.shard import Shard
from maxrm._boosting.scaled_loss import ScaledLoss
from maxrm._data.splits import deal_folds
from maxrm._data.training import TrainingData
from maxrm._utils.types import Codes, Floats

Indices = NDArray[np.intp]


def deal_to_folds(
    data: TrainingData, shuffled: Indices, cluster: Codes | None, n_folds: int
) -> Indices:
    """Each row's fold. The folds share out each environment and class, and keep clusters whole."""
    stratum: NDArray[Any] = data.env
    if data.n_classes:
        stratum = np.unique(stratum * float(data.n_classes) + data.y, return_inverse=True)[1]
    return deal_folds(shuffled, stratum.astype(np.int32), cluster, n_folds)


class Dealer(NamedTuple):
    """What all the shards of a fit have in common."""

    layout: Layout
    loss: ScaledLoss
    n_folds: int
    n_cells: int

    def shard(
        self,
        number: int,
        data: TrainingData,
        rows: Indices,
        fold: Indices,
        unit: NDArray[Any],
        weight: Floats,
    ) -> tuple[Shard, Indices]:
        """A shard of these rows, which must be in random order; and the rows in its own order.

        The last three have an entry for each row of ``data``. ``unit`` numbers the clusters, or
        the rows, and ``weight`` is that for fitting.
        """
        rows = rows[np.argsort(fold[rows].astype(np.uint8), kind="stable")]
        starts = np.append(0, np.cumsum(np.bincount(fold[rows], minlength=self.n_folds)))
        shard = Shard(
            number,
            self.layout.encode(data, rows),
            self.loss,
            self.loss.targets(data.y[rows]),
            weight[rows].astype(np.float32),
            data.weight[rows],
            data.env[rows].astype(np.min_scalar_type(self.n_cells)),
            self.n_cells,
            (unit[rows] % N_BATCHES).astype(np.uint16),
            starts,
            {at: self.layout.encode_column(at, own[rows]) for at, own in data.own_places.items()},
        )
        return shard, rows
