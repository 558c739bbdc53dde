"""The terms of the linear start: a slope for each number, and an indicator for a level or a gap."""

from collections.abc import Collection, Sequence

import numpy as np

from maxrm._utils.types import Floats, Mask
from maxrm.engine.chains import Bytes, Design

_N_CODES = 256
# Standardised values are bent so that they never pass this size.
_REACH = 3.0
# Up to so many rows are stray if they lie this many times as far out as any other. Such a value is
# more often a code for a gap than a measurement, so it gets no slope.
_MOST_STRAYS, _STRAY_FACTOR = 3, 100


def make_design(
    values: Sequence[Floats | None], counts: Floats, with_levels: Collection[int], is_free: Mask
) -> Design:
    """``values`` has each feature's typical value by bin, or None for a feature without terms.

    ``counts`` has its rows by code. A feature ``is_free`` unless it is monotone.
    """
    features = [at for at, own in enumerate(values) if own is not None]
    features = [at for at in features if np.count_nonzero(counts[at]) > 1]
    term: Bytes = np.zeros((len(features), _N_CODES), np.uint8)
    value = np.zeros(term.shape, np.float32)
    for place, feature in enumerate(features):
        own, has_gaps = values[feature], counts[feature, 0] > 0
        assert own is not None
        bins = slice(1, len(own) + 1)
        if feature in with_levels:
            term[place, bins], value[place, bins] = range(len(own)), 1
        else:
            value[place, bins] = _standardise(own, counts[feature, bins])
            if is_free[feature]:
                value[place, bins][_are_stray(own, counts[feature, bins])] = 0
        if has_gaps:
            term[place, 0], value[place, 0] = term[place].max() + 1, 1
    return Design(np.array(features, np.int32), term, value)


def _standardise(values: Floats, counts: Floats) -> Floats:
    """Centre on the median, divide by the interquartile range, and clip smoothly."""
    values = values / (np.abs(values).max() or 1.0)  # so that no difference overflows
    below = np.cumsum(counts)
    low, middle, high = values[below.searchsorted(below[-1] * np.array([0.25, 0.5, 0.75]))]
    distance = np.abs(values - middle)
    # If most rows have one value, the unit is the other rows' mean distance from it.
    unit = high - low or np.sum(counts * distance) / max(counts[distance > 0].sum(), 1) or 1.0
    z = np.clip(values - middle, -1e6 * unit, 1e6 * unit) / unit
    return np.asarray(z / np.sqrt(1 + (z / _REACH) ** 2))


def _are_stray(values: Floats, counts: Floats) -> Mask:
    below = np.cumsum(counts)
    distance = np.abs(values / 4 - values[below.searchsorted(below[-1] / 2)] / 4)
    outer = np.argsort(distance)[::-1]
    bulk = outer[np.argmax(np.cumsum(counts[outer]) > _MOST_STRAYS)]
    return np.asarray((distance / _STRAY_FACTOR > distance[bulk]) & (distance[bulk] > 0))
