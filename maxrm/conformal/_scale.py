"""The scale: how large an error to expect at each row, which shapes the intervals' widths.

Any scale gives the coverage, since the thresholds are set after it. A good one gives it with narrow
intervals: it is high where the hardest environments' rows lie, so that their thresholds fall to
those of the others.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.utils import check_random_state

from maxrm import MaxRMForestRegressor
from maxrm._data.splits import rows_by_env
from maxrm._data.training import TrainingData
from maxrm._forest.model.trees import Trees
from maxrm._utils.types import Codes, Floats
from maxrm.conformal._calibration import Calibration

_N_TREES = 50
_SHARE_OF_FEATURES = 0.4
_LEAF_SIZE = 15
# A cluster's rows err alike, so leaves grow with the clusters, up to this factor.
_MOST_ROWS_AS_ONE = 4
# A tree draws half of the rows, but at most so many, which bounds its size.
_MOST_DRAWS = 20_000
# What may be added to the forest, as multiples of its mean. The highest suits even noise.
_FLOORS = (0.05, 0.2, 0.6, 2.0, 10.0)
# An error counts for at most this multiple of a high quantile of its environment's errors.
_CAP = 4.0

# More rounds narrow the intervals by fitting the thresholds' own noise, and so lose coverage.
_N_ROUNDS = 4
# A round multiplies an environment's targets by this power of its threshold over the pooled one.
# It is above 1 because the forest passes on only a part: it does not see the environment.
_STEP = 1.5
_ROWS_FOR_HALF_A_STEP = 30
_GREATEST_RATIO = 4.0
# What matters of an error is on which side of the bound it lies. So later rounds hold it to this
# band, in multiples of the row's half-width, and take off a part that all rows have.
_BAND = (0.4, 1.4)
_COMMON_PART = 0.2


class Scale(NamedTuple):
    """``unit`` times the sum of ``floor`` and the mean of trees, which see X and the prediction."""

    trees: Trees
    n_features: int  # of X; 0 if the trees see the prediction alone
    floor: float
    unit: float

    def predict(self, features: Floats, prediction: Floats, n_jobs: int | None) -> Floats:
        weights = np.full(len(self.trees), 1 / len(self.trees))
        mean = self.trees.predict(np.column_stack([features, prediction]), weights, n_jobs)
        # The trees' targets are not negative, but their means can be by rounding.
        return self.unit * (np.maximum(mean, 0.0) + self.floor)

    def pack(self) -> dict[str, Any]:
        return self._asdict() | {"trees": dict(self.trees.arrays)}

    @classmethod
    def unpack(cls, saved: Any, n_features: Any) -> Self:
        """The inverse of `pack`. Raises ValueError, with a clause that says what is damaged."""
        if not isinstance(saved, dict) or set(saved) != set(cls._fields):
            raise ValueError("it has no scale")
        arrays, width, floor, unit = (saved[name] for name in cls._fields)
        if not isinstance(arrays, dict) or type(width) is not int or width not in (0, n_features):
            raise ValueError("its scale does not match the columns")
        if not all(isinstance(each, float) and 0 < each < math.inf for each in (floor, unit)):
            raise ValueError("its scale is not positive")
        trees = Trees(arrays, width + 1)
        trees.check_parents()
        if trees.leaves.shape:
            raise ValueError("the trees of its scale predict classes")
        return cls(trees, width, floor, unit)


class _Candidate(NamedTuple):
    """A scale, and what its out-of-bag values make of the rows."""

    scale: Scale
    by_row: Floats  # in multiples of its unit
    scores: Floats
    thresholds: Floats  # by environment
    width: float  # the mean, under the largest threshold


def fit_scale(
    data: TrainingData, prediction: Floats, coverage: float, n_jobs: int | None, random_state: Any
) -> tuple[Scale, Floats]:
    """Fit a scale to the sizes of the errors, ``data.y``. Returns it, and the rows' scores."""
    X, weight = np.column_stack([data.X, prediction]), data.weight / data.weight.max()
    capped = _cap_errors(data, coverage)
    unit = float(capped.max()) or 1.0
    forest = MaxRMForestRegressor(
        _N_TREES,
        strategy="pooled",
        min_samples_leaf=round(_LEAF_SIZE * min(len(X) / data.n_clusters, _MOST_ROWS_AS_ONE)),
        max_features=_SHARE_OF_FEATURES,
        max_samples=min(0.5, _MOST_DRAWS / len(X)),
        oob_score=True,
        n_jobs=n_jobs,
        random_state=int(check_random_state(random_state).randint(2**31 - 1)),
    )

    errors, factor, best = capped / unit, np.ones(len(data.envs)), []
    for _ in range(_N_ROUNDS):
        targets = errors * factor[data.env]
        forest.fit(X, targets, sample_weight=weight * factor[data.env] ** 2, cluster=data.cluster)
        mean = float(np.average(targets, weights=weight)) or 1.0
        out_of_bag = np.maximum(np.nan_to_num(forest.oob_prediction_, nan=mean), 0.0)
        scales = [Scale(forest._trees, data.X.shape[1], floor * mean, unit) for floor in _FLOORS]
        candidates = (_judge(scale, out_of_bag, data, coverage) for scale in scales)
        best.append(last := min(candidates, key=lambda each: each.width))
        as_one = Calibration.of(last.scores, np.zeros_like(data.env), 1, data.weight)
        pooled = as_one.thresholds(coverage)[0]
        if not 0 < pooled < math.inf:
            break
        factor *= _change_of_factors(last.thresholds / pooled, data.env)
        errors = (np.clip(last.scores / pooled, *_BAND) - _COMMON_PART) * pooled * last.by_row
    narrowest = min(best, key=lambda each: each.width)
    return narrowest.scale, narrowest.scores


def _cap_errors(data: TrainingData, coverage: float) -> Floats:
    """No interval will reach a wild value, so it should not widen those of its neighbours."""
    capped = data.y.copy()
    for rows in rows_by_env(data.env, len(data.envs)):
        if len(rows):
            high = np.quantile(capped[rows], max(coverage, 0.9), method="lower")
            capped[rows] = np.minimum(capped[rows], _CAP * high)
    return capped


def _judge(scale: Scale, out_of_bag: Floats, data: TrainingData, coverage: float) -> _Candidate:
    relative = out_of_bag + scale.floor
    scores = data.y / (scale.unit * relative)
    thresholds = Calibration.of(scores, data.env, len(data.envs), data.weight).thresholds(coverage)
    largest = thresholds.max(where=np.isfinite(thresholds), initial=0.0)
    mean = np.average(relative, weights=data.weight / data.weight.max())
    return _Candidate(scale, relative, scores, thresholds, float(largest * mean))


def _change_of_factors(ratio: Floats, env: Codes) -> Floats:
    """From each environment's threshold over the pooled one, which is infinite if it has none."""
    ratio = np.where(np.isfinite(ratio), ratio, 1.0)
    sizes = np.bincount(env, minlength=len(ratio))
    step = _STEP * sizes / (sizes + _ROWS_FOR_HALF_A_STEP)
    return np.clip(ratio, 1 / _GREATEST_RATIO, _GREATEST_RATIO) ** step
