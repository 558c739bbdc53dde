"""The scale: how large an error to expect at each row, on each side of its prediction.

Any scale gives the coverage, since the thresholds are set after it. A good one gives it with narrow
intervals. It is high where the rows of the hardest environments lie, so that their thresholds fall
to those of the others.
"""

import math
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.utils import check_random_state

from maxrm import MaxRMForestRegressor
from maxrm._data.splits import Indices
from maxrm._forest.model.trees import Trees
from maxrm._utils.types import Floats, Mask
from maxrm.conformal._calibration import Calibration, Sample
from maxrm.conformal._shape import Shape, cut_into_bins, fit_shape, relative_errors

_N_TREES = 50
_SHARE_OF_FEATURES = 0.4
_LEAF_SIZE = 15
# The rows of a cluster have similar errors, so leaves grow with the clusters, up to this factor.
_MOST_ROWS_AS_ONE = 4
# An error counts for at most this multiple of a high quantile of its environment's errors.
_CAP = 4.0

# More rounds narrow the intervals by fitting the thresholds' own noise, and so lose coverage.
_N_ROUNDS = 4
# A round multiplies an environment's targets by this power of its threshold over the pooled one.
# It is above 1 because the forest does not see the environment, and so passes on only a part.
_STEP = 1.5
_ROWS_FOR_HALF_A_STEP = 30
_GREATEST_RATIO = 4.0
# All that matters of an error is whether the interval holds it. So later rounds clip it to this
# band, in multiples of the row's reach, and take off a part that all rows have.
_BAND = (0.4, 1.4)
_COMMON_PART = 0.2

# The narrowest intervals would give up on the predictions whose errors are largest. So each fifth
# of the predictions, and their top twentieth, may miss only this part more often than asked.
_SLACK = (0.0, 0.0, 0.0, 0.0, 0.0, 0.2)
_COST_OF_SHORTFALL = 10.0  # as a part of the width: a point of coverage costs 10%
# More rows hardly improve the scale, so a sample of about this many fits it.
_MOST_ROWS = 40_000
_LEAST_CLUSTERS = 200


class Scale(NamedTuple):
    """The ``shape`` times the sum of ``floor`` and a forest, which sees X and the prediction."""

    trees: Trees
    n_features: int  # of X; 0 if the trees see the prediction alone
    floor: float
    shape: Shape

    def predict(self, features: Floats, prediction: Floats, n_jobs: int | None) -> Floats:
        """The reach below and above each prediction at a threshold of 1: shape (2, n_rows)."""
        weights = np.full(len(self.trees), 1 / len(self.trees))
        mean = self.trees.predict(np.column_stack([features, prediction]), weights, n_jobs)
        # The trees' targets are not negative, but their means can be by rounding.
        return self.shape.predict(prediction) * (np.maximum(mean, 0.0) + self.floor)

    def pack(self) -> dict[str, Any]:
        return self._asdict() | {"trees": dict(self.trees.arrays), "shape": self.shape._asdict()}

    @classmethod
    def unpack(cls, saved: Any, n_features: int) -> Self:
        """The inverse of `pack`. Raises ValueError, with a clause that says what is damaged."""
        if not isinstance(saved, dict) or set(saved) != set(cls._fields):
            raise ValueError("it has no scale")
        arrays, width, floor, shape = (saved[name] for name in cls._fields)
        if not isinstance(arrays, dict) or type(width) is not int or width != n_features:
            raise ValueError("its scale does not match the columns")
        if not isinstance(floor, float) or not 0 < floor < math.inf:
            raise ValueError("its scale is not positive")
        trees = Trees(arrays, width + 1)
        trees.check_parents()
        if trees.leaves.shape:
            raise ValueError("the trees of its scale predict classes")
        return cls(trees, width, floor, Shape.unpack(shape))


class Search(NamedTuple):
    """What the scale is for, and which candidates are tried."""

    coverage: float
    lower_limit: float  # of the intervals
    # What may be added to the forest, as multiples of its mean. The highest suits even noise.
    floors: tuple[float, ...] = (0.05, 0.2, 0.6, 2.0, 10.0)
    # The degrees to which a shape follows the prediction, and to which it is lopsided.
    growths: tuple[float, ...] = (0.0, 0.5, 1.0)
    skews: tuple[float, ...] = (0.0, 0.5, 1.0)
    least_width: float = 0.0  # of a shape, as a part of its median width

    def cautious(self) -> "Search":
        """Without the very short sides that would miss most rows once the errors drift a little."""
        return self._replace(floors=self.floors[3:], skews=self.skews[:2], least_width=1.0)


class Errors(NamedTuple):
    """Rows with the errors of predictions that were made without them."""

    features: Floats
    prediction: Floats
    errors: Floats  # y less the prediction
    sample: Sample

    def take(self, rows: Mask) -> "Errors":
        arrays = self.features[rows], self.prediction[rows], self.errors[rows]
        return Errors(*arrays, self.sample.take(rows))

    def scores(self, scale: Scale, n_jobs: int | None) -> Floats:
        return relative_errors(self.errors, scale.predict(self.features, self.prediction, n_jobs))


def fit_scale(
    rows: Errors, search: Search, n_jobs: int | None, random_state: Any
) -> tuple[Scale, Floats]:
    """Fit a scale. Returns it, and each row's score under trees that did not see the row."""
    rng = check_random_state(random_state)
    seed, scores = int(rng.randint(2**31 - 1)), np.empty(len(rows.errors))
    is_drawn, weight = _draw_rows(rows.sample, rng)
    drawn = rows._replace(sample=replace(rows.sample, weight=weight)).take(is_drawn)
    judge = _Judge(drawn, search)
    best = _choose_shape(judge, _choose_forest(judge, n_jobs, seed))
    scores[is_drawn] = best.scores
    if not is_drawn.all():
        scores[~is_drawn] = rows.take(~is_drawn).scores(best.scale, n_jobs)
    return best.scale, scores


def _draw_rows(sample: Sample, rng: np.random.RandomState) -> tuple[Mask, Floats]:
    """A sample of whole clusters that spares small environments, and weights that undo its bias."""
    n_rows = len(sample.weight)
    cluster = np.arange(n_rows) if sample.cluster is None else sample.cluster
    n_clusters = int(cluster.max()) + 1
    share = max(_MOST_ROWS / n_rows, 0 if sample.cluster is None else _LEAST_CLUSTERS / n_clusters)
    quota = _MOST_ROWS / 4 / sample.n_envs / np.maximum(sample.count_rows(), 1)
    chance = np.clip(sample.largest_by_row(quota), min(share, 1), 1)
    is_drawn = rng.permutation(n_clusters)[cluster] < chance * n_clusters
    return is_drawn, sample.weight / sample.weight.max() / chance


class _Candidate(NamedTuple):
    """A scale, and what its forest's out-of-bag values make of the rows."""

    scale: Scale
    out_of_bag: Floats
    scores: Floats
    thresholds: Floats  # by environment
    cost: float


class _Judge:
    """Rates a scale by the mean width of its intervals, and by how evenly they cover."""

    def __init__(self, rows: Errors, search: Search) -> None:
        coverage = search.coverage
        self.rows, self.search, self.coverage = rows, search, coverage
        weight, cluster = rows.sample.weight, rows.sample.cluster
        n_clusters = len(weight) if cluster is None else int(cluster.max()) + 1
        self.rows_as_one = min(len(weight) / n_clusters, _MOST_ROWS_AS_ONE)
        self.n_effective = weight.sum() ** 2 / np.sum(weight * weight) / self.rows_as_one
        # The clusters would raise every candidate's thresholds alike.
        self.sample = replace(rows.sample, cluster=None)
        self._room_below = np.maximum(rows.prediction - search.lower_limit, 0)
        twentieths = np.empty(len(weight), np.intp)
        for place, members in enumerate(cut_into_bins(rows.prediction, weight, 20)):
            twentieths[members] = place
        self._twentieths, self._bin_weights = twentieths, _sum_by_bin(twentieths, weight)
        parts, missed = np.array([5, 5, 5, 5, 5, 20]), 1 - coverage
        by_chance = np.sqrt(coverage * missed * parts / self.n_effective)
        self._most_missed = missed * np.add(1, _SLACK) + by_chance

    def rate(self, scale: Scale, out_of_bag: Floats) -> _Candidate:
        weight = self.sample.weight
        reach = scale.shape.predict(self.rows.prediction) * (out_of_bag + scale.floor)
        scores = relative_errors(self.rows.errors, reach)
        ranked = Calibration.of(scores, self.sample)
        thresholds = ranked.thresholds(self.coverage)
        largest = np.fmax.reduce(thresholds if np.isfinite(thresholds).any() else ranked.largest())
        below, above = largest * reach
        width = np.average(np.minimum(below, self._room_below) + above, weights=weight)
        missed = _sum_by_bin(self._twentieths, weight * (scores > largest))
        shares = missed / np.maximum(self._bin_weights, np.finfo(float).tiny)
        shortfall = np.max(shares - self._most_missed, initial=0)
        cost = float(width * (1 + _COST_OF_SHORTFALL * shortfall))
        return _Candidate(scale, out_of_bag, scores, thresholds, cost)


def _sum_by_bin(twentieths: Indices, values: Floats) -> Floats:
    """The sums in each fifth of the predictions, and in their top twentieth."""
    sums = np.bincount(twentieths, values, 20)
    return np.append(sums.reshape(5, 4).sum(axis=1), sums[-1])


def _choose_forest(judge: _Judge, n_jobs: int | None, seed: int) -> list[_Candidate]:
    """The best of several rounds' forests under symmetric intervals, with each of the floors."""
    features, prediction, errors, sample = judge.rows
    X = np.column_stack([features, prediction])
    forest = MaxRMForestRegressor(
        _N_TREES,
        strategy="pooled",
        min_samples_leaf=round(_LEAF_SIZE * judge.rows_as_one),
        max_features=_SHARE_OF_FEATURES,
        max_samples=min(0.5, _MOST_ROWS / 2 / len(X)),
        oob_score=True,
        n_jobs=n_jobs,
        random_state=seed,
    )
    sizes = _cap(np.abs(errors), judge.sample, judge.coverage)
    unit = float(sizes.max()) or 1.0
    even = Shape(np.zeros(1), np.full((1, 2), unit))
    sizes, emphasis, rounds = sizes / unit, np.ones(len(X)), []
    for _ in range(_N_ROUNDS):
        targets = sizes * emphasis
        forest.fit(X, targets, sample_weight=sample.weight * emphasis**2, cluster=sample.cluster)
        mean = float(np.average(targets, weights=sample.weight)) or 1.0
        out_of_bag = np.maximum(np.nan_to_num(forest.oob_prediction_, nan=mean), 0.0)
        floors = (each * mean for each in judge.search.floors)
        scales = (Scale(forest._trees, features.shape[1], floor, even) for floor in floors)
        rounds.append([judge.rate(scale, out_of_bag) for scale in scales])
        last = _cheapest(rounds[-1])
        pooled = Calibration.of(last.scores, judge.sample.pooled()).thresholds(judge.coverage)[0]
        if not pooled > 0:
            break
        emphasis *= _change_of_emphasis(last.thresholds / pooled, sample)
        reach = pooled * (out_of_bag + last.scale.floor)
        sizes = (np.clip(last.scores / pooled, *_BAND) - _COMMON_PART) * reach
    return min(rounds, key=lambda candidates: _cheapest(candidates).cost)


def _choose_shape(judge: _Judge, symmetric: list[_Candidate]) -> _Candidate:
    """Give each candidate the shape of the errors that it leaves, to the degree that pays."""
    rows, best = judge.rows, _cheapest(symmetric)
    for scale, out_of_bag, *_ in symmetric:
        left = rows.errors / (out_of_bag + scale.floor)
        shape = fit_shape(
            left, rows.prediction, rows.sample.weight, judge.n_effective, judge.coverage
        )
        for degrees in [*product(judge.search.growths, judge.search.skews)][1:]:
            shaped = scale._replace(shape=shape.softened(*degrees, judge.search.least_width))
            best = _cheapest([best, judge.rate(shaped, out_of_bag)])
    return best


def _cheapest(candidates: list[_Candidate]) -> _Candidate:
    return min(candidates, key=lambda each: each.cost)


def _cap(sizes: Floats, sample: Sample, coverage: float) -> Floats:
    """No interval will reach a wild value, so it should not widen those of its neighbours."""
    rows, starts = sample.sort_by_env(np.argsort(sizes))
    places = starts[:-1] + (max(coverage, 0.9) * (np.diff(starts) - 1)).astype(np.intp)
    high = sizes[rows.take(places, mode="clip")]
    return np.minimum(sizes, _CAP * sample.largest_by_row(high))


def _change_of_emphasis(ratio: Floats, sample: Sample) -> Floats:
    """By row, from each environment's threshold over the pooled one, or NaN if it has none."""
    sizes = sample.count_rows()
    step = _STEP * sizes / (sizes + _ROWS_FOR_HALF_A_STEP)
    ratio = np.clip(np.nan_to_num(ratio, nan=1.0), 1 / _GREATEST_RATIO, _GREATEST_RATIO)
    return sample.largest_by_row(ratio**step)
