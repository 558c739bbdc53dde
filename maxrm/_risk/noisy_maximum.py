"""The expected maximum of risks that are known only up to Gaussian noise.

For any t, ``max_e R_e <= t + sum_e max(R_e - t, 0)``. The expectation of the right side, at the
best t, is a close bound that is convex in the risks. Its gradient is ``P(R_e > t)``, which sums to
1 at that t: a set of multipliers that favours an environment for its risk and for its noise.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from maxrm._utils.types import Floats

# In standard deviations. The normal tail beyond is lost in rounding.
_FAR = 9.0


def noisy_maximum(risks: Floats, noise: Floats) -> float:
    """The bound for these means and positive standard deviations."""
    return noisy_maximum_and_gradient(risks, noise)[0]


def noisy_maximum_and_gradient(risks: Floats, noise: Floats) -> tuple[float, Floats]:
    """The bound, and its gradient in the means."""
    top, unit = risks.max(), noise.max()
    if len(risks) == 1:
        return float(top), np.ones(1)
    risks, noise = (risks - top) / unit, noise / unit
    low, high = np.sort(risks - _FAR * noise)[-2], np.max(risks + _FAR * noise)
    t = brentq(lambda t: ndtr((risks - t) / noise).sum() - 1, low, high, disp=False)
    # As max(x, 0) plus what the noise adds to it, so that a distant t costs no digits.
    distance = np.minimum(np.abs(risks - t) / noise, _FAR)
    added = np.exp(-(distance**2) / 2) / np.sqrt(2 * np.pi) - distance * ndtr(-distance)
    above = risks > t
    bound = top + unit * (t * (1 - above.sum()) + risks[above].sum() + np.sum(noise * added))
    gradient = ndtr((risks - t) / noise)
    return float(bound), gradient / gradient.sum()


def margins(multipliers: Floats, noise: Floats) -> Floats:
    """How far above t each risk lies if the multipliers are the bound's gradient."""
    return np.asarray(noise * ndtri(np.clip(multipliers, ndtr(-_FAR), 1 - np.finfo(float).eps)))
