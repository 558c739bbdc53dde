"""Dates and durations, which every estimator sees as numbers of days."""

import datetime
import re
import zoneinfo
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from maxrm._data.read.factors import Factor, factorize
from maxrm._utils.types import Floats

_DATES = (datetime.date, np.datetime64)
_DURATIONS = (datetime.timedelta, datetime.time, np.timedelta64)
_DAY = np.timedelta64(86_400, "s")
# Python's own dates end a day beyond these, and it is they that know the zones' rules.
_FIRST, _LAST = np.datetime64("0001-01-03", "us"), np.datetime64("9999-12-29", "us")


@dataclass(frozen=True)
class DateColumn:
    """What a model remembers of a column of dates or durations."""

    kind: Literal["date", "duration"]
    zone: str | None = None  # such as "Europe/Zurich" or "+02:00"

    def __str__(self) -> str:
        if self.kind == "duration":
            return "durations"
        return "dates with a time zone" if self.zone else "dates without a time zone"


@dataclass(frozen=True, eq=False)
class Times:
    """A column of dates or durations."""

    values: NDArray[Any]  # datetime64 or timedelta64, with NaT for gaps; in UTC if there is a zone
    zone: str | None = None

    @property
    def description(self) -> DateColumn:
        return DateColumn("date" if self.values.dtype.kind == "M" else "duration", self.zone)

    def days(self, zone: str | None) -> Floats:
        """Durations in days, or dates in days since 1970-01-01 by the clock of the given zone."""
        span = self.values
        if span.dtype.kind == "M":
            instants = span.astype("M8[us]")
            span = instants - np.datetime64(0, "us")
            if zone is not None:
                span += _offsets(instants, as_tzinfo(zone))
        elif np.datetime_data(span.dtype)[0] in "YM":
            span = span.astype("m8[s]")
        # Whole days are taken out first, so that the rounding does not depend on the unit.
        with np.errstate(invalid="ignore"):
            whole, rest = np.divmod(span, _DAY)
        return np.asarray(whole + rest / _DAY)

    def as_factor(self) -> Factor:
        """The same as levels, for a column that is listed in ``categorical_features``."""
        if self.values.dtype.kind == "m":
            return factorize(self.days(None).tolist())
        distinct, codes = np.unique(self.values, return_inverse=True)
        texts = np.datetime_as_string(distinct.astype("M8[us]"), "auto").tolist()
        return Factor(texts, codes).renamed([None if text == "NaT" else text for text in texts])


def is_time(kind: type) -> bool:
    """Whether values of this type are dates, periods, durations or times of day."""
    return issubclass(kind, _DATES + _DURATIONS) or kind.__name__ == "Period"


def times_of_objects(factor: Factor, name: str) -> Times:
    """Read Python's, NumPy's or pandas' objects.

    A period counts as its first instant, and a time of day as the duration since midnight.
    """
    values = [getattr(value, "start_time", value) for value in factor.values]
    if all(isinstance(value, _DURATIONS) for value in values):
        durations = np.array([*map(_as_timedelta64, values)])
        return Times(factor.spread(durations, np.timedelta64("NaT", "s")))
    if not all(is_date := [isinstance(value, _DATES) for value in values]):
        raise ValueError(
            f"{name} mixes dates or durations with other values: it has {factor.first(is_date)} "
            f"and {factor.first(not each for each in is_date)}. Give it one type, as with "
            "pandas.to_datetime."
            if any(is_date)
            else f"{name} mixes durations with other values, such as "
            f"{factor.first(not isinstance(each, _DURATIONS) for each in values)}. Give it one "
            "type, as with pandas.to_timedelta."
        )
    zones = {name_zone(getattr(value, "tzinfo", None)) for value in values}
    if None in zones and len(zones) > 1:
        raise ValueError(
            f"{name} mixes dates with and without a time zone. Give all of them a zone, or none."
        )
    instants = np.array([*map(_as_datetime64, values)], "M8[us]")
    zone = zones.pop() if len(zones) == 1 else "UTC"
    return Times(factor.spread(instants, np.datetime64("NaT", "us")), zone)


def name_zone(zone: datetime.tzinfo | None) -> str | None:
    """The name that `as_tzinfo` takes. A zone that has neither name nor fixed offset is UTC."""
    if zone is None:
        return None
    if key := getattr(zone, "key", None) or getattr(zone, "zone", None):  # zoneinfo or pytz
        return str(key)
    if found := re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?(\w[^']*)'\)", repr(zone)):  # dateutil
        return found[1]
    return str(datetime.timezone(zone.utcoffset(None) or datetime.timedelta()))[3:] or "UTC"


def as_tzinfo(zone: str) -> datetime.tzinfo:
    if zone == "UTC":
        return datetime.UTC
    if zone[0] in "+-":
        return datetime.datetime.strptime(zone, "%z").tzinfo or datetime.UTC
    return zoneinfo.ZoneInfo(zone)


def _offsets(instants: NDArray[Any], zone: datetime.tzinfo) -> NDArray[Any]:
    """How far the zone's clock is ahead of UTC. Only days when it changes are read row by row."""

    def look_up(times: NDArray[Any]) -> NDArray[Any]:
        in_utc = (time.replace(tzinfo=datetime.UTC) for time in times.astype("M8[s]").tolist())
        return np.array([time.astimezone(zone).utcoffset() for time in in_utc], "m8[s]")

    instants = np.fmin(np.fmax(instants, _FIRST), _LAST)  # which also fills the gaps
    days, day_of_row = np.unique(instants.astype("M8[D]"), return_inverse=True)
    at_start = look_up(days)
    offsets = at_start.take(day_of_row)
    changes = (at_start != look_up(days + _DAY)).take(day_of_row)
    offsets[changes] = look_up(instants[changes])
    return offsets


def _as_datetime64(value: Any) -> np.datetime64:
    if getattr(value, "tzinfo", None) is None:
        return np.datetime64(value, "us")
    return np.datetime64(value.replace(tzinfo=None), "us") - np.timedelta64(value.utcoffset())


def _as_timedelta64(value: Any) -> np.timedelta64:
    if isinstance(value, datetime.time):
        midnight = datetime.datetime.min
        value = datetime.datetime.combine(midnight, value, tzinfo=None) - midnight
    return value.to_numpy() if hasattr(value, "to_numpy") else np.timedelta64(value)
