"""Check the baselines' parameters. Those that the forest has too are held to the forest's rules."""

import math
from typing import Any

import numpy as np

from maxrm._growth.config import _KINDS, _NONE, Params, _integer, _Kind, _number


def _is_regressor(value: Any) -> bool:
    methods = ("get_params", "fit", "predict")
    return not isinstance(value, type) and all(hasattr(value, name) for name in methods)


def _are_widths(value: Any) -> bool:
    is_sequence = isinstance(value, tuple | list) or np.ndim(value) == 1
    return is_sequence and all(map(_integer(1).accepts, value))


_NOT_NEGATIVE = _number("a finite number >= 0", lambda value: 0 <= value < math.inf)

_BASELINE_KINDS = {name: _KINDS[name] for name in ("risk", "n_jobs", "random_state")} | {
    "estimator": [_Kind("an instance of a scikit-learn regressor", _is_regressor), _NONE],
    "hidden_layer_sizes": [_integer(1), _Kind("a sequence of such integers", _are_widths)],
    "alpha": [_NOT_NEGATIVE],
    "learning_rate": [_number("a finite number > 0", lambda value: 0 < value < math.inf)],
    "mixture_step": [_NOT_NEGATIVE],
    "batch_size": [_integer(1)],
    "max_iter": [_integer(1)],
    "validation_fraction": [_number("a number in [0, 1)", lambda value: 0 <= value < 1)],
    "n_iter_no_change": [_integer(1)],
}


def check_parameters(params: Params) -> None:
    """Raise a ValueError that names the parameter."""
    for name, kinds in _BASELINE_KINDS.items():
        if name in params and not any(kind.accepts(params[name]) for kind in kinds):
            wanted = " or ".join(kind.words for kind in kinds)
            raise ValueError(f"{name} must be {wanted}; got {params[name]!r}.")
