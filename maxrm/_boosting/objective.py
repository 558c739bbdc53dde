"""What a blend or a tilt minimises, as a function of the sums of the losses in each cell."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from scipy import sparse

from maxrm._boosting.rows.shard import N_BATCHES
from maxrm._risk.noisy_maximum import noisy_maximum_and_gradient
from maxrm._risk.objective import rho_of
from maxrm._utils.types import Floats, Mask

# An environment's own risk counts half as much as it could if it has this many rows or clusters.
_ROWS_FOR_HALF_TRUST = 10
# Under "auto", 1% off the worst risk is worth as much as 1% over this number off the pooled risk.
_EXCHANGE_RATE = 0.3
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
    losses: Floats  # by blend
    predictions: Floats

    @classmethod
    def of(cls, total: Any) -> Self:
        columns = total.indices[: total.indptr[1]]
        sums = np.zeros((total.shape[0], len(columns)))
        for row, begin, end in zip(sums, total.indptr, total.indptr[1:], strict=False):
            own = total.indices[begin:end]  # a sum of sparse arrays drops its zeros
            row[slice(None) if len(own) == len(row) else columns.searchsorted(own)] = total.data[
                begin:end
            ]
        return cls(
            *np.divmod(columns, N_BATCHES), sums[0], sums[1], sums[2], sums[3::2], sums[4::2]
        )


@dataclass(frozen=True, eq=False)
class WorstRisk:
    """The expected worst risk, traded against the pooled one.

    Only environments that have weight are counted. Each one's risk is first drawn toward the pooled
    risk, as far as its distance from that may be chance.
    """

    present: Mask  # by environment, among all
    averaging: Any  # a sparse matrix, from the cells' sums to the environments' means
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
        cls, membership: Any, plain: BatchSums, offset: Floats, robustness: float | None
    ) -> Self:
        """Fix the trust and the noise from the plain model's losses."""
        n_cells = membership.shape[1]
        weight = membership @ np.bincount(plain.cell, plain.weight, n_cells)
        present, total = weight > 0, float(plain.weight.sum())
        membership, weight, offset = membership[present], weight[present], offset[present]
        averaging = sparse.csr_array(membership.multiply(1 / weight[:, None]))
        means = averaging @ np.bincount(plain.cell, plain.losses[0], n_cells)
        share = weight / weight.sum()
        offset = offset - np.sum(share * offset)

        # The complex numbers carry a batch's loss and its weight through one sparse product.
        entries = plain.losses[0] + 1j * plain.weight, (plain.cell, plain.batch)
        by_batch = averaging @ sparse.csr_array(entries, (n_cells, N_BATCHES))
        env = np.repeat(np.arange(len(means)), np.diff(by_batch.indptr))
        loss, part = by_batch.data.real, by_batch.data.imag
        variance = np.bincount(env, (loss - means[env] * part) ** 2)
        n_units = 1 / np.bincount(env, part**2)

        pooled, n_groupings = plain.losses[0].sum() / total, round(weight.sum() / total)
        within = np.sum(n_units**2 * variance) / max(np.sum(n_units - 1), 1e-9)
        spread = np.sum(n_units * (means - offset - pooled) ** 2)
        beyond_chance = 1 - (len(means) - n_groupings) * within / spread if spread > 0 else 0.0
        trust = max(beyond_chance, 0) * n_units / (n_units + _ROWS_FOR_HALF_TRUST)
        noise = np.sqrt(variance) / np.where(means > 0, means, 1)
        fields = offset, trust, noise, robustness, means, float(means.max())
        return cls(present, averaging, share, total, *fields)

    def with_noise_at(self, sums: Floats) -> Self:
        return replace(self, means=self.averaging @ sums)

    def __call__(self, sums: Floats) -> Value:
        pooled = max(float(sums.sum()) / self.total_weight, 1e-300)
        risks = pooled + self.trust * (self.averaging @ sums - self.offset - pooled)
        noise = np.maximum(self.trust * self.noise * self.means, _LEAST_NOISE * self.means.max())
        worst, multiplier = noisy_maximum_and_gradient(risks, np.maximum(noise, 1e-100))
        if self.robustness is None:
            worst = max(worst, 1e-3 * pooled)
            value = math.log(worst) + _EXCHANGE_RATE * math.log(pooled)
            of_worst, of_pooled = 1 / worst, _EXCHANGE_RATE / pooled
        else:
            rho = rho_of(self.robustness)
            of_worst, of_pooled = rho / self.unit, (1 - rho) / self.unit
            value = of_worst * worst + of_pooled * pooled
        own = of_worst * multiplier * self.trust
        rest = of_worst + of_pooled - own.sum()
        mixture = (own + rest * self.share) / (of_worst + of_pooled)
        return Value(value, own @ self.averaging + rest / self.total_weight, mixture)

    def standard_error(self, by_cell: Floats, sums: BatchSums) -> float:
        """That of the objective's change from the first blend to the second, given its gradient."""
        change = sums.losses[1] - sums.losses[0]
        weight = np.bincount(sums.cell, sums.weight)
        # Cells can be tiny, so the changes are centred on the means of their environments.
        n_cells = len(by_cell)
        by_env = self.averaging @ np.bincount(sums.cell, change, n_cells)
        membership = self.averaging.sign()
        centre = (by_env @ membership) / np.maximum(membership.sum(axis=0), 1)
        terms = by_cell[sums.cell] * (change - centre[: len(weight)][sums.cell] * sums.weight)
        return math.sqrt(np.sum(np.bincount(sums.batch, terms) ** 2))
