"""Check the baselines' parameters."""

import math
from typing import Any

import numpy as np

from maxrm._data.parameters import (
    N_JOBS,
    NONE,
    NOT_NEGATIVE,
    RANDOM_STATE,
    Kind,
    Params,
    check_kinds,
    integer,
    number,
    one_of,
)
from maxrm._risk.objective import RISKS


def _is_regressor(value: Any) -> bool:
    methods = ("get_params", "fit", "predict")
    return not isinstance(value, type) and all(hasattr(value, name) for name in methods)


def _are_widths(value: Any) -> bool:
    is_sequence = isinstance(value, tuple | list) or np.ndim(value) == 1
    return is_sequence and all(map(integer(1).accepts, value))


_BASELINE_KINDS = {
    "risk": [one_of(RISKS)],
    "n_jobs": N_JOBS,
    "random_state": RANDOM_STATE,
    "estimator": [Kind("an instance of a scikit-learn regressor", _is_regressor), NONE],
    "hidden_layer_sizes": [integer(1), Kind("a sequence of such integers", _are_widths)],
    "alpha": [NOT_NEGATIVE],
    "learning_rate": [number("a finite number > 0", lambda value: 0 < value < math.inf)],
    "mixture_step": [NOT_NEGATIVE],
    "batch_size": [integer(1)],
    "max_iter": [integer(1)],
    "validation_fraction": [number("a number in [0, 1)", lambda value: 0 <= value < 1)],
    "n_iter_no_change": [integer(1)],
}


def check_parameters(params: Params) -> None:
    """Raise a ValueError that names the parameter."""
    check_kinds(params, _BASELINE_KINDS)
