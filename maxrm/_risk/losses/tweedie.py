"""The Tweedie deviances, from the Poisson deviance of counts to the gamma deviance of amounts."""

from dataclasses import dataclass

import numpy as np
from scipy.special import kl_div

from maxrm._data.parameters import check_kinds, number
from maxrm._risk.losses.base import Kernel, Loss
from maxrm._utils.types import Floats

_POWER = number("a number from 1 to 3", lambda value: 1 <= value <= 3)


@dataclass(frozen=True)
class Tweedie(Loss):
    """The deviance of a y whose variance is proportional to a power of its mean.

    Predictions are positive, and add up on the logarithmic scale.

    Parameters
    ----------
    power : float
        From 1 to 3. At 1 this is the Poisson deviance, and at 2 the gamma deviance. Powers between
        those suit amounts that are often exactly 0, such as a policy's claims in a year. From 2 on,
        y must be positive.

    Examples
    --------
    >>> import numpy as np
    >>> from maxrm.losses import Tweedie
    >>> Tweedie(1.5).row_losses(np.array([0.0, 4.0]), np.array([4.0, 4.0]))
    array([8., 0.])
    """

    power: float
    link_name = "log"

    def __post_init__(self) -> None:
        check_kinds(vars(self), {"power": [_POWER]})

    def row_losses(self, y: Floats, prediction: Floats) -> Floats:
        if self.power == 1:
            half = kl_div(y, prediction)
        elif self.power == 2:
            half = (ratio := y / prediction) - 1 - np.log(ratio)
        else:
            ratio, rest = y / prediction, 2 - self.power
            half = prediction**rest * (ratio**rest - 1 - rest * (ratio - 1)) / (rest * (rest - 1))
        return np.asarray(2 * np.maximum(half, 0))  # rounding can fall below

    def derivatives(self, y: Floats, raw: Floats) -> tuple[Floats, Floats]:
        """The curvature is Fisher's: its expected value if the prediction is the true mean."""
        mean = self.inverse_link(raw)
        curvature = 2 * mean ** (2 - self.power)
        return curvature * (1 - y / mean), curvature

    def best_constant(self, y: Floats, weight: Floats) -> Floats:
        return self.link(np.asarray(np.sum(weight / weight.sum() * y)))

    def check_range(self, y: Floats) -> None:
        needs_positive = self.power >= 2
        if n_outside := np.count_nonzero(y <= 0 if needs_positive else y < 0):
            name = {1: "poisson", 2: "gamma"}.get(self.power)  # type: ignore[call-overload]
            use, fault = ("positive amounts", "0 or negative")
            if not needs_positive:
                use, fault = ("counts and rates" if name else "amounts from 0 up", "negative")
            advice = " Tweedie(1.5) takes zeros." if y.min() == 0 else ""
            raise ValueError(
                f"risk={name or self!r} is for {use}, but y is {fault} in {n_outside} of "
                f"{len(y)} rows, down to {y.min():.6g}.{advice}"
            )

    def _kernel(self) -> Kernel:
        return Kernel("tweedie", self.power, factor=2, degree=2 - self.power)
