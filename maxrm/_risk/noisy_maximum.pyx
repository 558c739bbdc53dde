"""The expected maximum of risks that are known only up to Gaussian noise.

For any t, ``max_e R_e <= t + sum_e max(R_e - t, 0)``. The expectation of the right side, at the
best t, is a close bound that is convex in the risks. Its gradient is ``P(R_e > t)``, which sums to
1 at that t: a set of multipliers that favours an environment for its risk and for its noise.
"""

from libc.math cimport INFINITY, erfc, exp, fabs
from libc.stdint cimport int64_t

import numpy as np
from scipy.special import ndtri

cdef double FAR = 9.0  # standard deviations; the normal tail beyond is lost in rounding
cdef double TOLERANCE = 1e-11  # of the gradient's sum
cdef int MOST_STEPS = 200


def noisy_maximum(const double[::1] risks, const double[::1] noise):
    """The bound for these means and positive standard deviations."""
    if not 0 < risks.shape[0] == noise.shape[0]:
        raise ValueError("There must be some risks, and a noise for each.")
    cdef double[::1] gradient = np.empty(risks.shape[0])
    return bound_maximum(&risks[0], &noise[0], risks.shape[0], &gradient[0])


def margins(multipliers, noise):
    """How far above t each risk lies if the multipliers are the bound's gradient."""
    return noise * ndtri(np.clip(multipliers, tail(FAR), 1 - np.finfo(float).eps))


cdef double bound_maximum(
    const double* risks, const double* noise, int64_t n, double* gradient
) noexcept nogil:
    """The bound. It writes the gradient in the means."""
    cdef int64_t top = 0, n_above = 0, i
    for i in range(n):
        top = i if risks[i] > risks[top] else top
    if n == 1:
        gradient[0] = 1
        return risks[0]
    cdef double t = find_level(risks, noise, n, top, gradient), added = 0, total = 0, distance
    for i in range(n):
        # As max(x, 0) plus what the noise adds to it, so that a distant t costs no digits.
        distance = fabs(risks[i] - risks[top] - t) / noise[i]
        if distance < FAR:
            added += noise[i] * (density(distance) - distance * tail(distance))
        if risks[i] - risks[top] > t:
            added, n_above = added + (risks[i] - risks[top]), n_above + 1
        total += gradient[i]
    for i in range(n):
        gradient[i] /= total
    return risks[top] + (t * (1 - n_above) + added)


cdef double find_level(
    const double* risks, const double* noise, int64_t n, int64_t top, double* chance
) noexcept nogil:
    """The best t, less the top risk, by Newton's method within a shrinking bracket."""
    cdef double low = -INFINITY, high = 0, t = -INFINITY, gap, z, excess, slope, better
    cdef int64_t i
    for i in range(n):
        gap = risks[i] - risks[top]
        high = max(high, gap + FAR * noise[i])
        if i != top:
            low = max(low, min(gap - FAR * noise[i], -FAR * noise[top]))
            t = max(t, gap * (noise[top] / (noise[top] + noise[i])))  # exact for two risks
    for _ in range(MOST_STEPS):
        excess, slope = -1, 0
        for i in range(n):
            z = (t - (risks[i] - risks[top])) / noise[i]
            chance[i] = 0
            if z < FAR:
                chance[i] = tail(z)
                excess, slope = excess + chance[i], slope + density(z) / noise[i]
        low, high = (t, high) if excess > 0 else (low, t)
        better = t + excess / slope
        if not low < better < high:
            better = low / 2 + high / 2
        if fabs(excess) < TOLERANCE or not low < better < high:
            break
        t = better
    return t


cdef inline double tail(double z) noexcept nogil:
    return erfc(z * 0.7071067811865476) / 2


cdef inline double density(double z) noexcept nogil:
    return exp(-z * z / 2) * 0.3989422804014327
