"""What one fit means by an environment's risk."""

from copy import deepcopy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from maxrm._data.magnitudes import scale_weights
from maxrm._data.training import TrainingData
from maxrm._forest.evaluation.risk_scorer import RiskScorer
from maxrm._risk.losses.squared import SquaredError
from maxrm._risk.objective import env_means
from maxrm._utils.caching import cached_property
from maxrm._utils.types import Floats, Mask
from maxrm.engine.hooks import risk_terms
from maxrm.engine.records import TreeConfig


class RiskTerms(NamedTuple):
    """By environment, whose risk is ``scale * (mean loss - offset)``."""

    offset: Floats
    scale: Floats


@dataclass(frozen=True, eq=False)
class RiskMeasure:
    """The risk that a config asks for, on some rows whose y is scaled."""

    rows: TrainingData  # of positive weight
    config: TreeConfig
    regret: Floats | None = None  # the offsets, if the risk is the regret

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
            self.config.robustness,
            cluster=rows.cluster,
            seen=seen,
            offset=offset,
            scale=scale,
        )

    def terms(self, seen: Mask | None = None) -> RiskTerms:
        """The terms of the risks on these rows, by default all."""
        rows, config, n_envs = self.rows, self.config, len(self.rows.envs)
        offset = np.zeros(n_envs) if self.regret is None else self.regret
        if config.risk != "nrw" and not config.hooks.changes_risks:
            return RiskTerms(offset, np.ones(n_envs))
        some = slice(None) if seen is None else seen
        env, weight = rows.env[some], rows.weight[some] / rows.weight.max()
        share = np.bincount(env, weight, n_envs) / (weight.sum() or 1.0)
        if config.risk == "nrw":
            offset = SquaredError().nrw_offsets(rows.y[some], env, weight, n_envs)
            offset = np.where(share > 0, offset, 0.0)
        if not config.hooks.changes_risks:
            return RiskTerms(offset, np.ones(n_envs))
        mean = env_means(rows.y[some], env, weight, n_envs)
        variance = env_means((rows.y[some] - mean.take(env)) ** 2, env, weight, n_envs)
        # The hooks work in the user's own unit of y.
        unit, n_rows = config.y_unit, np.bincount(env, minlength=n_envs)
        moments = mean * unit, variance * unit * unit, offset * unit * unit
        offset, scale = risk_terms(deepcopy(config.criterion), n_rows, share, *moments)
        return RiskTerms(offset / unit / unit, scale)
