"""The scale: how large an error to expect at each row, which shapes the intervals' widths."""

import copy
import math
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.utils import check_random_state

from maxrm import MaxRMForestRegressor
from maxrm._inputs.training import TrainingData
from maxrm._utils.types import Floats
from maxrm.conformal._calibration import Calibration

_N_ROUNDS = 4
_N_TREES = 50
_FLOOR = 0.1


class Scale(NamedTuple):
    """``unit`` times the sum of ``floor`` and a forest, which sees X and then the prediction."""

    forest: MaxRMForestRegressor
    floor: float
    unit: float

    @property
    def n_features(self) -> int:
        """How many columns of X it reads."""
        return self.forest.n_features_in_ - 1

    def predict(self, features: Floats, prediction: Floats, n_jobs: int | None) -> Floats:
        forest = self.forest
        if forest.n_jobs != n_jobs:  # on a copy, as other threads may be predicting
            forest = copy.copy(forest).set_params(n_jobs=n_jobs)
        return self.unit * (forest.predict(np.column_stack([features, prediction])) + self.floor)

    @classmethod
    def unpack(cls, saved: Any, n_features: Any) -> Self:
        """The inverse of ``_asdict``. Raises ValueError, with a clause on what is damaged."""
        if not isinstance(saved, dict) or set(saved) != set(cls._fields):
            raise ValueError("it has no scale")
        scale = cls(**saved)
        if not isinstance(scale.forest, MaxRMForestRegressor) or not hasattr(scale.forest, "envs_"):
            raise ValueError("its scale has no forest")
        if scale.n_features not in (0, n_features):
            raise ValueError("its scale does not match the columns")
        if not all(isinstance(each, float) and 0 < each < math.inf for each in scale[1:]):
            raise ValueError("its scale is not positive")
        return scale


def fit_scale(
    data: TrainingData, prediction: Floats, coverage: float, n_jobs: int | None, random_state: Any
) -> tuple[Scale, Floats]:
    """Fit a scale to the errors ``data.y``. Returns it, and the rows' out-of-bag scores."""
    X, share = np.column_stack([data.X, prediction]), data.weight / data.weight.sum()
    unit = float(np.sum(share * data.y)) or 1.0
    errors, n_envs = data.y / unit, len(data.envs)
    seed = int(check_random_state(random_state).randint(2**31 - 1))
    factor, best = np.ones(n_envs), None
    for _ in range(_N_ROUNDS):
        forest = MaxRMForestRegressor(
            _N_TREES,
            strategy="pooled",
            max_features=0.4,
            max_samples=0.5,
            oob_score=True,
            n_jobs=n_jobs,
            random_state=seed,
        )
        targets = errors * factor[data.env]
        forest.fit(X, targets, sample_weight=share * factor[data.env] ** 2, cluster=data.cluster)
        mean = float(np.sum(share * targets)) or 1.0
        scale = np.nan_to_num(forest.oob_prediction_, nan=mean) + _FLOOR * mean
        del forest.oob_prediction_
        scores = errors / scale
        own = Calibration.of(scores, data.env, n_envs, data.weight).thresholds(coverage)
        pooled = Calibration.of(scores, 0 * data.env, 1, data.weight).thresholds(coverage)[0]
        width = own[np.isfinite(own)].max() * np.sum(share * scale)
        if best is None or width < best[0]:
            best = width, Scale(forest, _FLOOR * mean, unit), scores
        if n_envs == 1 or pooled == 0:
            break
        factor = factor * np.where(np.isfinite(own), np.clip(own / pooled, 0.25, 4), 1.0)
    assert best is not None
    return best[1:]
