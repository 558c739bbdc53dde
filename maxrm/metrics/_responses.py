"""Each row's loss when a number is predicted."""

from typing import Any

import numpy as np
from scipy.special import kl_div

from maxrm._data.read.arrays import as_vector
from maxrm._utils.types import Floats
from maxrm.metrics._classes import CLASS_RISKS

RESPONSE_RISKS = ("mse", "nrw", "regret", "poisson")


def as_responses(values: Any, name: str, risk: str, n_rows: int | None = None) -> Floats:
    """As `as_vector`, with a hint for those who passed classes."""
    try:
        return as_vector(values, name, n_rows)
    except ValueError as error:
        error.add_note(f"risk={risk!r} is for responses. For classes choose from {CLASS_RISKS}.")
        raise


def response_losses(risk: str, truth: Floats, predicted: Floats, name: str = "y_pred") -> Floats:
    """Each row's squared error or Poisson deviance. ``name`` is the prediction's, for messages."""
    if risk != "poisson":
        return (truth - predicted) ** 2
    if (truth < 0).any():
        raise ValueError(
            f"risk='poisson' is for counts or rates, but y_true goes down to {truth.min():g}."
        )
    if (predicted <= 0).any():
        raise ValueError(
            f"risk='poisson' needs predictions above 0, but {name} goes down to "
            f"{predicted.min():g}. Fit the model under the Poisson loss, or clip its predictions."
        )
    return np.maximum(2 * kl_div(truth, predicted), 0.0)  # rounding can take it below
