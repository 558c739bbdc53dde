"""From the scale on which a boosted model adds up its parts to its predictions."""

from collections.abc import Callable

import numpy as np
from scipy.special import softmax

from maxrm._utils.types import Floats

# Within these, the exponential is positive and finite.
LEAST_EXPONENT, MOST_EXPONENT = -708.0, 709.0


def _exponential(raw: Floats) -> Floats:
    return np.exp(np.clip(raw, LEAST_EXPONENT, MOST_EXPONENT))


def _two_probabilities(logit: Floats) -> Floats:
    """Each is worked out by itself, as 1 less the other would lose the digits of a small one."""
    odds = _exponential(logit)
    return np.stack([1 / (1 + odds), odds / (1 + odds)], axis=-1)


INVERSE_LINKS: dict[str, Callable[[Floats], Floats]] = {
    "identity": lambda raw: raw,
    "log": _exponential,
    "logit": _two_probabilities,
    "softmax": lambda raw: softmax(raw, axis=-1),
}
