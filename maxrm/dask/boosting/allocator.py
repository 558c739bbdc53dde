"""Letting a worker reuse its memory for temporary arrays while it holds a fit's shards.

Dask starts its workers with ``MALLOC_TRIM_THRESHOLD_``, under which glibc maps each array of 128 kB
or more afresh. The sums over a shard make many such arrays, and the page faults then took nearly
as long as the rest of a holder's work.
"""

import ctypes
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # as in glibc's malloc.h
_USUAL_MAPPED_BYTES = 2**17
_KEPT_BYTES, _MAPPED_BYTES = 2**25, 2**22

_DASKS_SETTING = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
_IS_SET = _DASKS_SETTING.isdigit() and platform.libc_ver()[0] == "glibc"
_LIBRARY = ctypes.CDLL(None) if _IS_SET else None


def reuse_memory() -> None:
    _set_thresholds(_KEPT_BYTES, _MAPPED_BYTES)


@contextmanager
def returning_memory() -> Iterator[None]:
    """Go back to Dask's setting, and give the system what the block frees."""
    if _LIBRARY is not None:
        _set_thresholds(int(_DASKS_SETTING), _USUAL_MAPPED_BYTES)
    yield
    if _LIBRARY is not None:
        _LIBRARY.malloc_trim(0)


def _set_thresholds(kept_bytes: int, mapped_bytes: int) -> None:
    if _LIBRARY is not None:
        _LIBRARY.mallopt(_TRIM_THRESHOLD, kept_bytes)
        _LIBRARY.mallopt(_MMAP_THRESHOLD, mapped_bytes)
