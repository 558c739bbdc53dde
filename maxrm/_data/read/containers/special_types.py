"""The types that no feature may have, and pandas' own types as other libraries hold them."""

import json
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from maxrm._data.read.times import Times

PERIOD, INTERVAL = "pandas.period", "pandas.interval"  # the names of Arrow's extension types
_BRACKETS = {"right": "(]", "left": "[)", "both": "[]", "neither": "()"}


class Interval(NamedTuple):
    """A bin of ``pandas.cut``, which prints as pandas' own does."""

    left: Any
    right: Any
    closed: str

    def __repr__(self) -> str:
        opening, closing = _BRACKETS[self.closed][0], _BRACKETS[self.closed][1]
        return f"{opening}{self.left}, {self.right}{closing}"


def as_intervals(records: list[Any], metadata: str | bytes) -> list[Interval | None]:
    closed = json.loads(metadata)["closed"]
    return [
        Interval(each["left"], each["right"], closed) if each and each["left"] is not None else None
        for each in records
    ]


def starts_of_periods(ordinals: NDArray[Any], metadata: str | bytes) -> Times:
    """Arrow stores a period as a count since 1970. Only pandas knows what it counts."""
    import pandas as pd

    is_gap = np.isnan(ordinals)
    counts, frequency = np.where(is_gap, 0, ordinals).astype(np.int64), json.loads(metadata)["freq"]
    starts = pd.PeriodIndex.from_ordinals(counts, freq=frequency).to_timestamp()
    return Times(starts.where(~is_gap).to_numpy())


def refusal_of_nesting(name: str) -> ValueError:
    return ValueError(f"{name} holds lists or records. Give each part a column of its own.")
