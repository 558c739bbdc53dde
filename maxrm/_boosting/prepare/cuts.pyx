"""Choosing where to cut a feature's sorted values into bins."""

from libc.math cimport NAN
from libc.stdint cimport int64_t

from maxrm.engine.chains.kernels cimport mrm_threshold_between

import numpy as np

# This part of the bins follows the gaps between the values, and the rest their counts. By counts
# alone, a long tail would be one bin, although it is where a feature's effect is often largest.
cdef double BY_GAPS = 0.25

cdef enum:
    # A few wild values would leave all other gaps no claim. So no gap counts for more than this
    # factor times the narrowest of the widest few.
    N_WIDEST = 8
    WILD_FACTOR = 4


def find_cuts(const double[::1] known, int64_t most_bins):
    """The bins' upper edges, and whether each distinct value has a bin to itself.

    `known` holds the values in order, without the gaps.
    """
    if most_bins < 2:
        raise ValueError("There must be two bins at least.")
    cdef int64_t n = known.shape[0], n_places = 0, n_cuts, i
    cdef int64_t[::1] last = np.empty(n, np.int64)  # of each distinct value but the greatest
    cdef double[::1] claim = np.empty(n), edges = np.empty(most_bins)
    with nogil:
        for i in range(n - 1):
            last[n_places] = i
            n_places += known[i] != known[i + 1]
        n_cuts = n_places
        if n_places >= most_bins:
            find_claims(&known[0], &last[0], n_places, &claim[0])
            n_cuts = keep_strongest(&claim[0], &last[0], n_places, most_bins - 1)
        for i in range(n_cuts):
            edges[i] = mrm_threshold_between(known[last[i]], known[last[i] + 1])
        edges[n_cuts] = mrm_threshold_between(0, NAN)  # which parts all values from the missing
    return edges.base[: n_cuts + 1], n_places < most_bins


cdef void find_claims(
    const double* known, const int64_t* last, int64_t n, double* claim
) noexcept nogil:
    """How much each place between distinct values deserves an edge."""
    cdef double widest[N_WIDEST]  # rising
    cdef double total = 0
    cdef int64_t i, j
    for j in range(N_WIDEST):
        widest[j] = 0
    for i in range(n):
        claim[i] = known[last[i] + 1] / 16 - known[last[i]] / 16  # divided, so as not to overflow
        j = 0
        while j < N_WIDEST and claim[i] > widest[j]:
            widest[max(j - 1, 0)] = widest[j]
            widest[j], j = claim[i], j + 1
    cdef double most = min(WILD_FACTOR * widest[0], widest[N_WIDEST - 1])
    for i in range(n):
        claim[i] = min(claim[i], most) / most if most > 0 else 0
        total += claim[i]
    cdef double per_gap = BY_GAPS / max(total, 1.0), per_row = (1 - BY_GAPS) / (last[n - 1] + 1)
    for i in range(n):
        claim[i] = per_gap * claim[i] + per_row * (last[i] - (last[i - 1] if i else -1))


cdef int64_t keep_strongest(
    const double* claim, int64_t* last, int64_t n, int64_t most_cuts
) noexcept nogil:
    """Share out the edges by the claims. The places that get one move to the front of `last`."""
    cdef double scale = 0, rest, shared = 0.5
    cdef int64_t n_full = -1, n_before = -2, n_cuts = 0, i
    # No place can use more than one edge, so the rest of its claim goes to the others.
    while n_before < n_full < most_cuts:
        n_before, n_full, rest = n_full, 0, 0
        for i in range(n):
            if scale * claim[i] >= 1:
                n_full += 1
            else:
                rest += claim[i]
        scale = max(scale, (most_cuts - n_full) / rest)
    for i in range(n):
        shared += min(scale * claim[i], 1.0)
        if shared >= n_cuts + 1 and n_cuts < most_cuts:
            last[n_cuts], n_cuts = last[i], n_cuts + 1
    return n_cuts
