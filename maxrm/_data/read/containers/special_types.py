"""The types that no feature may have, and pandas' own types as other libraries hold them."""

import json
from typing import Any, NamedTuple

from maxrm._utils.warn import warn
from maxrm.exceptions import DatesAsNumbersWarning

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


def warn_of_periods(name: str) -> None:
    warn(
        f"{name} holds pandas periods, and is taken as their count since 1970, which depends on "
        "their frequency. Convert it to numbers that mean something, such as the month.",
        DatesAsNumbersWarning,
    )


def refusal_of_times(name: str) -> ValueError:
    return ValueError(f"{name} holds dates or times. Convert it to numbers first.")


def refusal_of_nesting(name: str) -> ValueError:
    return ValueError(f"{name} holds lists or records. Give each part a column of its own.")
