"""Timing of rivals in alternation, so that a noisy machine slows them all alike."""

import ctypes
import gc
import math
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from tqdm.auto import tqdm

PROCESS = Path("/proc/self")


class Timing(NamedTuple):
    seconds: float  # the median run
    peak_bytes: float  # most resident memory that a run added; NaN where Linux cannot tell
    result: Any  # of the last run


def _resident(field: str) -> float:
    lines = (PROCESS / "status").read_text().splitlines()
    return next(1024.0 * int(line.split()[1]) for line in lines if line.startswith(field))


def _reset_peak() -> bool:
    """Hand freed memory back, and restart the kernel's record of the peak from what is left."""
    gc.collect()
    try:
        ctypes.CDLL(None).malloc_trim(0)
        (PROCESS / "clear_refs").write_text("5")
    except (OSError, AttributeError, TypeError):
        return False
    return True


def race(
    runs: Mapping[str, Callable[[], Any]], repeats: int, patience: float = math.inf
) -> dict[str, Timing]:
    """Call each function in turn, `repeats` times over or until it has taken `patience` seconds."""
    seconds: dict[str, list[float]] = {name: [] for name in runs}
    peaks: dict[str, list[float]] = {name: [] for name in runs}
    results: dict[str, Any] = {}
    for name in tqdm([*runs] * repeats, leave=False):
        if sum(seconds[name]) > patience:
            continue
        results.pop(name, None)
        before = _resident("VmRSS") if _reset_peak() else None
        start = time.perf_counter()
        results[name] = runs[name]()
        seconds[name].append(time.perf_counter() - start)
        peaks[name].append(float("nan") if before is None else _resident("VmHWM") - before)
    return {name: Timing(median(seconds[name]), max(peaks[name]), results[name]) for name in runs}
