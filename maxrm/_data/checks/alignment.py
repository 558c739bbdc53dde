"""Rows are matched by position. Refuse pandas arguments whose indexes show that to be wrong."""

from collections import Counter
from itertools import combinations
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from maxrm._data.read.factors import is_missing
from maxrm._utils.types import Mask

_IS_PANDAS = nw.dependencies.is_pandas_like_dataframe, nw.dependencies.is_pandas_like_series


def check_aligned(**arguments: Any) -> None:
    """Raise ValueError if one argument was sorted, or lost rows, and another was not or did not.

    Indexes that merely differ pass. A scaler gives X a fresh index, and a forecast pairs
    ``X[:-1]`` with ``y[1:]``.
    """
    natives = {
        name: nw.to_native(value, pass_through=True)
        for name, value in arguments.items()
        if not isinstance(value, np.ndarray | None)
    }
    indexes = {
        name: value.index
        for name, value in natives.items()
        if any(is_pandas(value) for is_pandas in _IS_PANDAS)
    }
    for first, second in combinations(indexes, 2):
        ours, theirs = indexes[first], indexes[second]
        if len(ours) != len(theirs) or ours.equals(theirs):
            continue
        agree = _agree(ours, theirs)
        if agree.all():
            continue
        row = int(agree.argmin())
        if _have_same_labels(ours, theirs):
            cause = "hold the same labels in another order, as if only one had been sorted"
            remedy = f"Align them, as with {second}.loc[{first}.index]"
        elif agree[row:].any() and _rises(ours) and _rises(theirs):
            cause = "differ and then agree again, as if different rows had been dropped from each"
            remedy = (
                f"Keep the rows that both have, as with {first}.align({second}, 'inner', axis=0)"
            )
        else:
            continue
        raise ValueError(
            f"The indexes of {first} and {second} {cause}: row {row} is {ours[row]} in {first} "
            f"and {theirs[row]} in {second}. Rows are matched by position. {remedy}; or, if the "
            f"positions are right, pass {second}.to_numpy()."
        )


def _are_comparable(first: Any, second: Any) -> bool:
    """Whether both hold integers, or both dates, which NumPy compares far faster than Python."""
    kinds = {getattr(index.dtype, "char", "") and index.dtype.kind for index in (first, second)}
    return kinds <= {"i", "u"} or kinds == {"M"}


def _agree(first: Any, second: Any) -> Mask:
    if _are_comparable(first, second):
        return np.asarray(first == second)
    pairs = zip(_labels(first), _labels(second), strict=True)
    return np.array([ours == theirs for ours, theirs in pairs])


def _have_same_labels(first: Any, second: Any) -> bool:
    if _are_comparable(first, second):
        return np.array_equal(np.sort(first), np.sort(second))
    return Counter(_labels(first)) == Counter(_labels(second))


def _labels(index: Any) -> list[Any]:
    return [None if is_missing(label) else label for label in index.tolist()]


def _rises(index: Any) -> bool:
    return bool(index.is_monotonic_increasing and index.is_unique)
