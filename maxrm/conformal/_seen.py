"""Recognising the rows of ``fit`` when they are offered to ``calibrate``."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from maxrm._data.checks.copies import hash_rows
from maxrm._utils.types import Codes, Floats

# Fewer rows of fit than this number, or this share, hardly move a threshold.
_LEAST_ROWS, _LEAST_SHARE = 3, 0.05
_LEAST_PROOF = 4.0  # in standard errors


class SeenRows(NamedTuple):
    """A hash of each row of ``fit``."""

    keys: NDArray[np.uint64]  # distinct and rising
    recurring: float  # the share of fresh rows that will equal one of them, as discrete rows do

    @classmethod
    def of(cls, columns: list[Floats], cluster: Codes | None) -> Self:
        keys = hash_rows(columns)
        if cluster is not None:  # copies within a cluster say nothing of fresh rows
            pairs = hash_rows([*columns, cluster.astype(np.float64)])
            keys = keys[np.unique(pairs, return_index=True)[1]]
        distinct, counts = np.unique(keys, return_counts=True)
        return cls(distinct, float(counts[counts > 1].sum() / len(keys)))

    def check_fresh(self, columns: list[Floats]) -> None:
        """Raise ValueError if far more of these rows are those of ``fit`` than chance explains."""
        n_rows, n_seen = len(columns[0]), self._count(columns)
        if n_seen < _LEAST_ROWS:
            return
        # Where X and y take few values, even rows that are shuffled column by column recur.
        rng = np.random.default_rng(0)
        shuffled = self._count([rng.permutation(column) for column in columns]) / n_rows
        usual = max(self.recurring, shuffled)
        variance = usual * (1 - usual)
        # Half the variance leaves room for a mixture of environments unlike that of fit.
        margin = _LEAST_SHARE * (1 - usual) + variance / 2
        if n_seen / n_rows > usual + margin + _LEAST_PROOF * math.sqrt(variance / n_rows):
            raise ValueError(
                f"calibrate needs rows that the model has not seen, but {n_seen} of these {n_rows} "
                "were in fit. Their errors are too small, so the coverage would be too low. Hold "
                "rows out of fit for calibrate, or leave calibrate out: fit sets thresholds too."
            )

    def _count(self, columns: list[Floats]) -> int:
        keys = np.sort(hash_rows(columns))  # which makes the searches run through memory in order
        return int(np.sum(self.keys.searchsorted(keys, "right") - self.keys.searchsorted(keys)))

    @classmethod
    def unpack(cls, saved: Any) -> Self:
        """The inverse of ``_asdict``. Raises ValueError, with a clause on what is damaged."""
        if not isinstance(saved, dict) or set(saved) != set(cls._fields):
            raise ValueError("it has no record of the rows of fit")
        keys, recurring = np.asarray(saved["keys"]), saved["recurring"]
        if keys.dtype.kind != "u" or not isinstance(recurring, float) or not 0 <= recurring <= 1:
            raise ValueError("its record of the rows of fit is out of range")
        return cls(keys, recurring)
