"""Which threshold each environment gets, also where its own rows are too few to give one."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import bdtrc

from maxrm._utils.types import Codes, Floats, Mask
from maxrm.conformal._calibration import Calibration, Sample, are_enough_rows, check_enough_rows

_MOST_POOLED_SCORES = 2000
# The chance that any tiny environment is taken to be harder than the rest, if none is.
_FALSE_ALARM = 0.05


class FitScores(NamedTuple):
    """The scores of the rows of ``fit``."""

    by_env: Calibration
    pooled: Calibration | None  # without it, an environment with too few rows has no threshold

    @classmethod
    def of(cls, scores: Floats, sample: Sample) -> Self:
        pooled = Calibration.of(scores, sample.pooled()).thinned(_MOST_POOLED_SCORES)
        return cls(Calibration.of(scores, sample), pooled)

    def thresholds(self, coverage: float) -> Floats:
        """An environment that is too small gets its largest score, and at least the pooled one.

        The largest of many tiny environments' scores would widen all intervals by chance alone. So
        a tiny one gets just the pooled threshold, unless that misses too many of its rows.
        """
        own = self.by_env.thresholds(coverage)
        if self.pooled is None or not (is_lacking := np.isnan(own)).any():
            return own
        pooled, sizes = self.pooled_threshold(coverage), self.by_env.sizes
        is_tiny = ~are_enough_rows(sizes, coverage)
        is_ordinary = is_tiny.copy()
        for tail in (1 - coverage, (1 - coverage) / 10):  # many misses, or a few far ones
            n_missed = self.by_env.count_above(self.pooled_threshold(1 - tail))
            chance = bdtrc(n_missed - 1, sizes, tail)
            is_ordinary &= (n_missed < 2) | (chance * 2 * is_tiny.sum() > _FALSE_ALARM)
        borrowed = np.where(is_ordinary, pooled, np.fmax(self.by_env.largest(), pooled))
        return np.where(is_lacking, borrowed, own)

    def pooled_threshold(self, coverage: float) -> float:
        assert self.pooled is not None
        return float(np.fmin(self.pooled.thresholds(coverage), self.pooled.largest())[0])

    def pack(self) -> dict[str, Any]:
        return {name: _pack(part) for name, part in self._asdict().items()}

    @classmethod
    def unpack(cls, saved: Any, n_envs: int) -> Self:
        _check_keys(saved, cls._fields)
        pooled = None if saved["pooled"] is None else Calibration.unpack(saved["pooled"], 1)
        return cls(Calibration.unpack(saved["by_env"], n_envs), pooled)


class NewLevels(NamedTuple):
    """A column whose levels the model has learnt, and the scores of rows whose level is new."""

    position: int
    known: Floats  # the column's values in fit, rising
    scores: FitScores

    def find(self, features: Floats) -> Mask:
        """Which rows have a level that is not known."""
        column = features[:, self.position]
        return np.asarray(self.known.take(self.known.searchsorted(column), mode="clip") != column)

    def pack(self) -> dict[str, Any]:
        return self._asdict() | {"scores": self.scores.pack()}

    @classmethod
    def unpack(cls, saved: Any, n_envs: int, n_features: int) -> Self:
        _check_keys(saved, cls._fields)
        position, known = saved["position"], np.asarray(saved["known"])
        if type(position) is not int or not 0 <= position < n_features:
            raise ValueError("it has scores for a column that it lacks")
        if known.dtype.kind != "f" or known.ndim != 1 or not len(known):
            raise ValueError("it has no levels for a column's scores")
        return cls(position, known, FitScores.unpack(saved["scores"], n_envs))


@dataclass(frozen=True, eq=False)
class Thresholds:
    """All scores that a model keeps. NaN stands for an environment without a threshold."""

    fitted: FitScores
    new_levels: list[NewLevels]
    fresh: Calibration | None  # from the latest calibrate, by the environments of envs_
    place_in_fit: Codes  # of each of those environments, or -1
    _latest: dict[float, Floats] = field(default_factory=dict, init=False)

    def table(self, coverage: float) -> Floats:
        """The thresholds, by kind of row and by environment, with the largest in a last column.

        The first kind is the ordinary row, and each of `new_levels` is another.
        """
        if (table := self._latest.get(coverage)) is None:
            check_enough_rows((self.fresh or self.fitted.by_env).sizes, coverage)
            new = [self._from_fit(each.scores, coverage) for each in self.new_levels]
            table = np.array([self.by_env(coverage), *new])
            table = np.column_stack([table, np.fmax.reduce(table, axis=1)])
            table[1:] = np.fmax(np.where(np.isnan(table), table[:, -1:], table)[1:], table[0])
            table[np.isnan(table)] = np.inf
            self._latest.clear()
            self._latest[coverage] = table
        return table

    def by_env(self, coverage: float) -> Floats:
        """An environment that is too small in ``calibrate`` keeps at least its threshold of fit."""
        fitted = self._from_fit(self.fitted, coverage)
        if self.fresh is None:
            return fitted
        own = self.fresh.thresholds(coverage)
        others = np.where(np.isnan(fitted), np.fmax.reduce(own), fitted)
        return np.where(np.isnan(own), np.fmax(self.fresh.largest(), others), own)

    def _from_fit(self, scores: FitScores, coverage: float) -> Floats:
        return np.append(scores.thresholds(coverage), np.nan)[self.place_in_fit]

    def pack(self) -> dict[str, Any]:
        return {
            "fitted": self.fitted.pack(),
            "new_levels": [each.pack() for each in self.new_levels],
            "fresh": _pack(self.fresh),
            "place_in_fit": self.place_in_fit,
        }

    @classmethod
    def unpack(cls, saved: Any, n_fitted: int, n_envs: int, n_features: int) -> Self:
        """The inverse of `pack`. Raises ValueError, with a clause that says what is damaged."""
        _check_keys(saved, ("fitted", "new_levels", "fresh", "place_in_fit"))
        places, fresh = np.asarray(saved["place_in_fit"]), saved["fresh"]
        if (
            places.dtype.kind != "i"
            or places.shape != (n_envs,)
            or not ((places >= -1) & (places < n_fitted)).all()
            or not isinstance(saved["new_levels"], list)
        ):
            raise ValueError("its scores do not match envs_")
        return cls(
            FitScores.unpack(saved["fitted"], n_fitted),
            [NewLevels.unpack(each, n_fitted, n_features) for each in saved["new_levels"]],
            None if fresh is None else Calibration.unpack(fresh, n_envs),
            places,
        )


def _pack(calibration: Calibration | None) -> dict[str, Any] | None:
    return None if calibration is None else dict(vars(calibration))


def _check_keys(saved: Any, names: tuple[str, ...]) -> None:
    if not isinstance(saved, dict) or set(saved) != set(names):
        raise ValueError("it has no scores")
