"""Noticing that errors are alike for neighbours in time, and making the folds follow time then.

Random folds would put a row's neighbours into the training rows of the chain that judges it.
"""

import math

import numpy as np

from maxrm._utils.types import Codes, Floats

# Neighbours' errors count as alike from this correlation on, if it is also this many standard
# errors from 0.
_LEAST_CORRELATION, _LEAST_EVIDENCE = 0.1, 5.0
# The blocks are long, as a forecast reaches far, yet enough for every fold to have several.
_N_BLOCKS = 30


def are_alike_in_turn(errors: Floats, least: float = _LEAST_CORRELATION) -> bool:
    """Whether each of these errors tends to be like the next."""
    if len(errors) < 3:
        return False
    # Clipped, so that a few huge errors do not decide.
    errors = errors - np.mean(errors)
    reach = 3 * np.mean(np.abs(errors))
    errors = np.clip(errors, -reach, reach)
    errors -= errors.mean()
    least = max(least, _LEAST_EVIDENCE / math.sqrt(len(errors)))
    return bool(np.sum(errors[1:] * errors[:-1]) > least * np.sum(errors**2))


def block_edges(days: Floats) -> Floats:
    """The first dates of all blocks but the first. Blocks have about as many rows each."""
    days = np.sort(days[~np.isnan(days)])
    edges = np.unique(days[np.arange(1, _N_BLOCKS) * len(days) // _N_BLOCKS])
    return edges[edges > days[0]]


def blocks_of(days: Floats, edges: Floats, number: Codes) -> Codes:
    """Each row's block. Rows without a date are dealt out to the blocks by their ``number``."""
    block = edges.searchsorted(days, "right")
    return np.where(np.isnan(days), number % (len(edges) + 1), block).astype(np.int32)
