"""How far the losses out of fold can be trusted: the worst risk's noise, and that of a gain."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from maxrm._boosting.objectives.risks import WorstRisk
from maxrm._boosting.rows.batches import N_BATCHES, BatchSums
from maxrm._risk.objective import rho_of
from maxrm._utils.sums import sum_by
from maxrm._utils.types import Codes, Floats

# An environment's own risk counts half as much as it could if it has this many rows or clusters.
_ROWS_FOR_HALF_TRUST = 10


class Evidence(NamedTuple):
    """What the plain model's losses say of the environments. Only those with weight are counted."""

    env_of_cell: NDArray[np.intp]  # by grouping and cell, among the environments that count
    weight: Floats  # by environment, as are the rest
    offset: Floats  # with a weighted mean of 0
    trust: Floats  # how far its risk's distance from the pooled one is more than chance
    noise: Floats  # the standard error of its risk, as a part of its mean loss
    means: Floats  # of the losses

    @classmethod
    def of(cls, env_of_cell: Codes, plain: BatchSums, offset: Floats) -> Self:
        env_of_entry = env_of_cell.T.take(plain.cell, axis=1).astype(np.intp)
        present = np.bincount(env_of_entry.ravel(), minlength=len(offset)) > 0
        place = np.maximum(np.cumsum(present) - 1, 0)  # a cell without weight adds nothing anywhere
        n_groupings, total = len(env_of_entry), float(plain.weight.sum())
        env, loss, part = _sum_by_batch(place[env_of_entry], plain)
        weight = sum_by(env, part)
        means, share = sum_by(env, loss) / weight, weight / weight.sum()
        offset = offset[present] - np.sum(share * offset[present])
        variance = sum_by(env, (loss - means[env] * part) ** 2) / weight**2
        n_units = weight**2 / sum_by(env, part**2)

        within = np.sum(n_units**2 * variance) / max(np.sum(n_units - 1), 1e-9)
        spread = np.sum(n_units * (means - offset - plain.losses[0].sum() / total) ** 2)
        beyond_chance = 1 - (len(means) - n_groupings) * within / spread if spread > 0 else 0.0
        trust = max(beyond_chance, 0) * n_units / (n_units + _ROWS_FOR_HALF_TRUST)
        noise = np.sqrt(variance) / np.where(means > 0, means, 1)
        return cls(place.take(env_of_cell.T), weight, offset, trust, noise, means)

    @property
    def share(self) -> Floats:
        """Each environment's part of the weight of all groupings."""
        return np.asarray(self.weight / self.weight.sum())

    def objective(self, robustness: float | None) -> WorstRisk:
        """``robustness`` is None for "auto"."""
        return WorstRisk(*self, None if robustness is None else rho_of(robustness))

    def standard_error(self, by_cell: Floats, sums: BatchSums) -> float:
        """That of an objective's change from the first blend to the second, given its gradient."""
        change = sums.losses[1] - sums.losses[0]
        # Cells can be tiny, so the changes are centred on the means of their environments.
        of_cells = sum_by(sums.cell, change, len(by_cell))
        by_env = sum(sum_by(env, of_cells, len(self.weight)) for env in self.env_of_cell)
        centre = (by_env / self.weight)[self.env_of_cell].mean(axis=0)
        terms = by_cell[sums.cell] * (change - centre[sums.cell] * sums.weight)
        return math.sqrt(np.sum(sum_by(sums.batch, terms, N_BATCHES) ** 2))


def _sum_by_batch(env: NDArray[np.intp], sums: BatchSums) -> tuple[Any, Floats, Floats]:
    """The environment, the loss and the weight of each pair of environment and batch."""
    if len(env) == 1:
        return env[0], sums.losses[0], sums.weight
    pairs, pair = np.unique((env * N_BATCHES + sums.batch).ravel(), return_inverse=True)
    loss, weight = (sum_by(pair, np.tile(x, len(env))) for x in (sums.losses[0], sums.weight))
    return pairs // N_BATCHES, loss, weight
