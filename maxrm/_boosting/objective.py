"""What a blend or a tilt minimises, as a function of the sums of the losses in each cell."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from maxrm._boosting.rows.shard import N_BATCHES
from maxrm._risk.noisy_maximum import noisy_maximum_and_gradient
from maxrm._risk.objective import rho_of
from maxrm._utils.arrays import sum_by
from maxrm._utils.types import Codes, Floats

# An environment's own risk counts half as much as it could if it has this many rows or clusters.
_ROWS_FOR_HALF_TRUST = 10
# Under "auto", 1% off the worst risk is worth as much as 1% over this number off the pooled risk.
EXCHANGE_RATE = 0.3
# The least noise of a risk, as a part of the worst loss. Without any there would be kinks.
_LEAST_NOISE = 1e-3


class Value(NamedTuple):
    """An objective at some losses. Its unit is such that 0.01 is about 1% of a risk."""

    value: float
    by_cell: Floats  # its gradient in the cells' sums of losses
    mixture: Floats  # the part of that gradient that each environment has


class Objective(Protocol):
    def __call__(self, sums: Floats) -> Value: ...


class PooledLoss(NamedTuple):
    """The total loss, over that of some other model."""

    unit: float

    def __call__(self, sums: Floats) -> Value:
        return Value(sums.sum() / self.unit, np.full(len(sums), 1 / self.unit), np.ones(1))


class BatchSums(NamedTuple):
    """The totals of `Shard.batch_sums`, for each cell and batch that has rows."""

    cell: Any
    batch: Any
    n_rows: Floats
    weight: Floats
    y: Floats
    squares: Floats
    losses: Floats  # by blend
    predictions: Floats

    @classmethod
    def of(cls, total: Any) -> Self:
        columns = total.indices[: total.indptr[1]]
        sums = np.zeros((total.shape[0], len(columns)))
        for row, begin, end in zip(sums, total.indptr, total.indptr[1:], strict=False):
            own = total.indices[begin:end]  # a sum of sparse arrays drops its zeros
            places = slice(None) if len(own) == len(row) else columns.searchsorted(own)
            row[places] = total.data[begin:end]
        cell, batch = np.divmod(columns, N_BATCHES)
        return cls._make([cell, batch, *sums[:4], sums[4::2], sums[5::2]])


@dataclass(frozen=True, eq=False)
class WorstRisk:
    """The expected worst risk, traded against the pooled one.

    Only environments that have weight are counted. Each one's risk is first drawn toward the pooled
    risk, as far as its distance from that may be chance.
    """

    env_of_cell: NDArray[np.intp]  # by grouping and cell, among the environments that count
    weight: Floats  # by environment
    share: Floats  # each environment's part of the weight of all groupings
    total_weight: float
    offset: Floats  # with a weighted mean of 0
    trust: Floats  # how far each environment's own risk counts
    noise: Floats  # the standard error of each risk, as a part of its mean loss
    robustness: float | None  # None for "auto"
    means: Floats  # the mean losses that the noise is now scaled by
    unit: float  # the worst mean loss of the plain model

    @classmethod
    def of(
        cls, env_of_cell: Codes, plain: BatchSums, offset: Floats, robustness: float | None
    ) -> Self:
        """Fix the trust and the noise from the plain model's losses."""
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
        fields = offset, trust, noise, robustness, means, float(means.max())
        return cls(place[env_of_cell.T], weight, share, total, *fields)

    def with_noise_at(self, sums: Floats) -> Self:
        return replace(self, means=self._average(sums))

    def __call__(self, sums: Floats) -> Value:
        pooled = max(float(sums.sum()) / self.total_weight, 1e-300)
        risks = pooled + self.trust * (self._average(sums) - self.offset - pooled)
        noise = np.maximum(self.trust * self.noise * self.means, _LEAST_NOISE * self.means.max())
        worst, multiplier = noisy_maximum_and_gradient(risks, np.maximum(noise, 1e-100))
        if self.robustness is None:
            worst = max(worst, 1e-3 * pooled)
            value = math.log(worst) + EXCHANGE_RATE * math.log(pooled)
            of_worst, of_pooled = 1 / worst, EXCHANGE_RATE / pooled
        else:
            rho = rho_of(self.robustness)
            of_worst, of_pooled = rho / self.unit, (1 - rho) / self.unit
            value = of_worst * worst + of_pooled * pooled
        own = of_worst * multiplier * self.trust
        rest = of_worst + of_pooled - own.sum()
        mixture = (own + rest * self.share) / (of_worst + of_pooled)
        by_cell = (own / self.weight)[self.env_of_cell].sum(axis=0) + rest / self.total_weight
        return Value(value, by_cell, mixture)

    def standard_error(self, by_cell: Floats, sums: BatchSums) -> float:
        """That of the objective's change from the first blend to the second, given its gradient."""
        change = sums.losses[1] - sums.losses[0]
        # Cells can be tiny, so the changes are centred on the means of their environments.
        by_env = self._average(sum_by(sums.cell, change, len(by_cell)))
        centre = by_env[self.env_of_cell].mean(axis=0)
        terms = by_cell[sums.cell] * (change - centre[sums.cell] * sums.weight)
        return math.sqrt(np.sum(np.bincount(sums.batch, terms) ** 2))

    def _average(self, sums: Floats) -> Floats:
        """From the cells' sums to the environments' means."""
        totals = sum(sum_by(env, sums, len(self.weight)) for env in self.env_of_cell)
        return np.asarray(totals / self.weight)


def _sum_by_batch(env: NDArray[np.intp], sums: BatchSums) -> tuple[Any, Floats, Floats]:
    """The environment, the loss and the weight of each pair of environment and batch."""
    if len(env) == 1:
        return env[0], sums.losses[0], sums.weight
    pairs, pair = np.unique((env * N_BATCHES + sums.batch).ravel(), return_inverse=True)
    loss, weight = (sum_by(pair, np.tile(x, len(env))) for x in (sums.losses[0], sums.weight))
    return pairs // N_BATCHES, loss, weight
