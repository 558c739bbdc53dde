"""Sets of named arrays, in which fitted models are held and saved."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]
Fields = dict[str, tuple[type[np.generic], int]]  # each array's type and dimensions


def read_arrays(given: Mapping[str, Any], fields: Fields) -> Arrays:
    """The named arrays, aligned, contiguous and in this machine's byte order."""
    arrays = {}
    for name, (kind, n_dimensions) in fields.items():
        array = given.get(name)
        if not isinstance(array, np.ndarray) or array.dtype.newbyteorder("=") != kind:
            raise ValueError(f"{name!r} is not an array of {np.dtype(kind)}")
        if array.ndim != n_dimensions:
            raise ValueError(f"{name!r} has {array.ndim} dimensions")
        arrays[name] = np.require(array, kind, ["ALIGNED", "ENSUREARRAY", "C_CONTIGUOUS"])
    return arrays


def starts_of(lengths: NDArray[np.integer]) -> NDArray[np.int64]:
    """Where each of some runs starts, and then where the last ends."""
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts
