"""The kinds of value that parameters accept, and the one loop that checks them."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

Params = Mapping[str, Any]


class Kind(NamedTuple):
    """One kind of value that a parameter accepts."""

    words: str
    accepts: Callable[[Any], bool]


def is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def integer(least: int) -> Kind:
    return Kind(f"an integer >= {least}", lambda value: is_integer(value) and value >= least)


def number(words: str, holds: Callable[[Any], bool]) -> Kind:
    return Kind(
        words,
        lambda value: isinstance(value, Real) and not isinstance(value, bool) and holds(value),
    )


def fraction(words: str, holds: Callable[[Any], bool]) -> Kind:
    return number(f"a float {words}", lambda value: not is_integer(value) and holds(value))


def one_of(names: Collection[str]) -> Kind:
    words = ", ".join(map(repr, names))
    return Kind(words, lambda value: isinstance(value, str) and value in names)


NONE = Kind("None", lambda value: value is None)
FLAG = Kind("True or False", lambda value: isinstance(value, bool | np.bool_))
UP_TO_ONE = fraction("in (0, 1]", lambda value: 0 < value <= 1)
BELOW_ONE = fraction("in (0, 1)", lambda value: 0 < value < 1)
NOT_NEGATIVE = number("a finite number >= 0", lambda value: 0 <= value < math.inf)

N_JOBS = [Kind("a nonzero integer", lambda value: is_integer(value) and value != 0), NONE]
RANDOM_STATE = [
    Kind("an integer in [0, 2**32)", lambda value: is_integer(value) and 0 <= value < 2**32),
    Kind("a numpy RandomState", lambda value: isinstance(value, np.random.RandomState)),
    NONE,
]


def check_kinds(params: Params, accepted: Mapping[str, Sequence[Kind]]) -> None:
    """Raise a ValueError that names the first parameter which is of none of its kinds."""
    for name, kinds in accepted.items():
        if name in params and not any(kind.accepts(params[name]) for kind in kinds):
            wanted = " or ".join(kind.words for kind in kinds)
            raise ValueError(f"{name} must be {wanted}; got {params[name]!r}.")


def conflict(params: Params, first: str, second: str, reason: str) -> ValueError:
    """The error for two parameters that do not go together."""
    return ValueError(
        f"{first}={params[first]!r} does not go with {second}={params[second]!r}: {reason}."
    )
