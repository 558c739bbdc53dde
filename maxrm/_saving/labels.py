"""Labels that are intervals of time, as ``pd.cut`` makes them of dates, in a form for saving.

skops writes pandas' timestamps and durations, but cannot read them back. So such a label is saved
as a dict, which no label can be.
"""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta, timezone
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np


def pack_labels(state: dict[str, Any]) -> None:
    _convert_arrays(state, _pack)


def unpack_labels(state: dict[str, Any]) -> None:
    _convert_arrays(state, _unpack)


def _convert_arrays(state: dict[str, Any], convert: Callable[[Any], Any]) -> None:
    """A label that is a tuple, as from a table of environments, is converted part by part."""

    def by_parts(label: Any) -> Any:
        return tuple(map(by_parts, label)) if type(label) is tuple else convert(label)

    for name in state.keys() & {"envs_", "envs", "_fitted_envs", "classes_"}:
        if isinstance(labels := state[name], np.ndarray) and labels.dtype == object:
            state[name] = np.frompyfunc(by_parts, 1, 1)(labels)
    if isinstance(state.get("tradeoff_"), dict):
        state["tradeoff_"] = dict(state["tradeoff_"])
        _convert_arrays(state["tradeoff_"], convert)


def _pack(label: Any) -> Any:
    if not isinstance(getattr(label, "left", None), datetime | timedelta):
        return label
    ends = np.array([label.left.to_numpy(), label.right.to_numpy()])
    zone = getattr(label.left, "tzinfo", None)
    # skops cannot write dateutil's zones. The interval is the same one in any zone.
    zone = zone if isinstance(zone, ZoneInfo | timezone | None) else UTC
    return {"ends": ends, "zone": zone, "closed": label.closed}


def _unpack(label: Any) -> Any:
    if not isinstance(label, dict):
        return label
    import pandas as pd

    ends = pd.Index(label["ends"])
    if label["zone"] is not None:
        ends = ends.tz_localize("UTC").tz_convert(label["zone"])
    return pd.Interval(*ends, closed=label["closed"])
