"""What one fit means by an environment's risk."""

from copy import deepcopy
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from maxrm._data.magnitudes import scale_weights
from maxrm._data.training import TrainingData
from maxrm._risk.losses.base import RowLoss
from maxrm._risk.losses.squared import SquaredError
from maxrm._risk.objective import env_means
from maxrm._risk.scale import Scale
from maxrm._risk.scorer import RiskScorer
from maxrm._utils.caching import cached_property
from maxrm._utils.types import Floats, Mask
from maxrm.engine.criterion import Criterion
from maxrm.engine.hooks import risk_terms
from maxrm.engine.records import TreeConfig


class RiskTerms(NamedTuple):
    """By environment, whose risk is ``scale * (mean loss - offset)``."""

    offset: Floats
    scale: Floats


@dataclass(frozen=True, eq=False)
class RiskMeasure:
    """The rows, the loss and the risk. All its losses and risks are those of y over its unit."""

    rows: TrainingData  # of positive weight
    loss: RowLoss
    scale: Scale
    robustness: float
    risk: str = "mse"  # any but "nrw" is the mean loss, less `regret` if that is given
    regret: Floats | None = None  # from `regret_offsets`
    criterion: Criterion | None = None  # if its hooks change the risks

    @classmethod
    def of_config(
        cls, rows: TrainingData, config: TreeConfig, scale: Scale, regret: Floats | None
    ) -> Self:
        criterion = config.criterion if config.hooks.changes_risks else None
        return cls(rows, config.loss, scale, config.robustness, config.risk, regret, criterion)

    @cached_property
    def y(self) -> Floats:
        return self.rows.y / self.scale.y_unit

    @cached_property
    def weight(self) -> Floats:
        return scale_weights(self.rows.weight)

    @cached_property
    def share(self) -> Floats:
        """Each environment's part of the weight."""
        weight = np.bincount(self.rows.env, self.weight, len(self.rows.envs))
        return np.asarray(weight / weight.sum())

    def scorer(self, seen: Mask | None = None) -> RiskScorer:
        """A scorer of the risks on these rows, by default all."""
        rows, (offset, scale) = self.rows, self.terms(seen)
        return RiskScorer(
            rows.env,
            self.weight,
            len(rows.envs),
            self.robustness,
            cluster=rows.cluster,
            seen=seen,
            offset=offset,
            scale=scale,
        )

    def terms(self, seen: Mask | None = None) -> RiskTerms:
        """The terms of the risks on these rows, by default all."""
        rows, n_envs = self.rows, len(self.rows.envs)
        offset = np.zeros(n_envs) if self.regret is None else self.regret
        if self.risk != "nrw" and self.criterion is None:
            return RiskTerms(offset, np.ones(n_envs))
        some = slice(None) if seen is None else seen
        env, weight = rows.env[some], rows.weight[some] / rows.weight.max()
        share = np.bincount(env, weight, n_envs) / (weight.sum() or 1.0)
        if self.risk == "nrw":
            offset = SquaredError().nrw_offsets(self.y[some], env, weight, n_envs)
            offset = np.where(share > 0, offset, 0.0)
        if self.criterion is None:
            return RiskTerms(offset, np.ones(n_envs))
        # The hooks see y in the user's own unit.
        mean = env_means(rows.y[some], env, weight, n_envs)
        variance = env_means((rows.y[some] - mean.take(env)) ** 2, env, weight, n_envs)
        n_rows, offset = np.bincount(env, minlength=n_envs), self.scale.restore_losses(offset)
        offset, scale = risk_terms(deepcopy(self.criterion), n_rows, share, mean, variance, offset)
        return RiskTerms(self.scale.reduce_losses(offset), scale)
