"""Handing freed memory back to the system."""

import ctypes
from contextlib import suppress


def return_freed_memory() -> None:
    """Make room for a large array where many small ones were.

    glibc keeps the pages of freed arrays that lie between live ones, and takes new pages for a
    large array all the same. With another C library this does nothing.
    """
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(ctypes.c_size_t(0))
