"""Concatenation on several threads."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from maxrm._utils.threads import thread_map

# Bytes for each thread, below which starting it costs more than it saves.
_LEAST_BYTES = 1 << 19


def join_arrays(parts: Sequence[NDArray[Any]], n_threads: int = 1) -> NDArray[Any]:
    """``np.concatenate`` for arrays of one type, except that a single one is not copied.

    Most of the time goes to the first touch of the new memory, which threads can share.
    """
    if len(parts) == 1:
        return parts[0]
    n_threads = min(n_threads, sum(part.nbytes for part in parts) // _LEAST_BYTES)
    if n_threads <= 1:
        return np.concatenate(parts)
    starts = [0, *accumulate(map(len, parts))]
    whole = np.empty((starts[-1], *parts[0].shape[1:]), parts[0].dtype)

    def copy(place: int) -> None:
        whole[starts[place] : starts[place + 1]] = parts[place]

    thread_map(copy, range(len(parts)), n_threads)
    return whole
