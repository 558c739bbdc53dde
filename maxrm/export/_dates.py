"""Dates and durations as text, from the numbers of days that the models see."""

import numpy as np

from maxrm._data.read.times import DateColumn
from maxrm._utils.types import Floats

_SECONDS_PER_DAY = 86_400


def spell_days(days: Floats, column: DateColumn) -> list[str]:
    """A date is shown by the clock of its column's zone, to the second and no finer than it is."""
    if column.kind == "duration":
        return ["missing" if np.isnan(each) else f"{each:g} days" for each in days]
    dates = np.rint(days * _SECONDS_PER_DAY).astype("M8[s]")
    texts = np.datetime_as_string(dates, "auto").tolist()
    return ["missing" if text == "NaT" else text.replace("T", " ") for text in texts]
