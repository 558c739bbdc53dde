"""Random draws that depend only on a seed and a row's number, and so can be made anywhere.

Saved models recompute their bootstrap samples from these: the stream must never change.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import pdtr

from maxrm._utils.types import Floats

_BLOCK = 8192  # rows at a time, whose temporaries stay in the cache


def uniform_by_row(seed: int, numbers: NDArray[np.int64]) -> Floats:
    """A number in [0, 1) for each row: the output of SplitMix64 at that place in its stream."""
    bits = (numbers.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits += np.uint64(seed)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(factor)
    bits ^= bits >> np.uint64(31)
    return np.asarray((bits >> np.uint64(11)).view(np.int64) * 2.0**-53, np.float64)


def counts_by_row(seed: int, numbers: NDArray[np.int64], rate: float) -> NDArray[np.uint32]:
    """How often a tree draws each row: a Poisson count with this mean, or once if that is 0."""
    if not rate:
        return np.ones(len(numbers), np.uint32)
    most = math.ceil(rate + 10 * math.sqrt(rate) + 20)  # more is rarer than 2^-53
    steps = pdtr(np.arange(most), rate)
    counts = np.empty(len(numbers), np.uint32)
    for start in range(0, len(numbers), _BLOCK):
        block = slice(start, start + _BLOCK)
        counts[block] = np.searchsorted(steps, uniform_by_row(seed, numbers[block]), "right")
    return counts


def samples_by_row(
    seeds: NDArray[np.uint64], n_rows: int, draws_per_row: float, all_have_weight: bool
) -> list[NDArray[np.int64]]:
    """The rows that each tree drew, with repeats."""
    if not all_have_weight:
        raise AttributeError(
            "estimators_samples_ is not known: maxrm.dask.fit left out the rows of zero weight, "
            "and kept no list of them. To have it, drop those rows before the fit."
        )
    rows = np.arange(n_rows, dtype=np.int64)
    return [np.repeat(rows, counts_by_row(seed, rows, draws_per_row)) for seed in seeds.tolist()]
