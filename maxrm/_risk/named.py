"""The values of a ``risk`` argument, and the loss and the offset that each stands for."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from maxrm._risk.losses.base import Loss
from maxrm._risk.losses.quantile import AbsoluteError
from maxrm._risk.losses.squared import SquaredError
from maxrm._risk.losses.tweedie import Tweedie

NUMBER_LOSSES: dict[str, Loss] = {
    "mse": SquaredError(),
    "mae": AbsoluteError(),
    "poisson": Tweedie(1),
    "gamma": Tweedie(2),
}


@dataclass(frozen=True)
class Regret:
    """An environment's mean loss, less the loss of a model that is fitted for that environment.

    The plain risk is highest where y is noisiest. The regret is highest where a shared model gives
    up the most.

    Parameters
    ----------
    risk : str or Loss
        The loss, such as ``"poisson"``, ``Quantile(0.9)`` or, for classes, ``"log_loss"``.

    Examples
    --------
    >>> from maxrm.losses import Regret
    >>> Regret("poisson")
    Regret(risk='poisson')
    """

    risk: str | Loss

    def __post_init__(self) -> None:
        if not isinstance(self.risk, str | Loss) or self.risk in ("regret", "nrw"):
            raise ValueError(f"Regret takes a Loss or the name of a loss; got {self.risk!r}.")


Risk = str | Loss | Regret


class RiskParts(NamedTuple):
    """A risk is the mean of a loss, less an offset for each environment."""

    loss: str | Loss  # a name may also be that of a loss for classes
    offset: Literal["none", "nrw", "regret"]


def split_risk(risk: Risk, default_loss: str = "mse") -> RiskParts:
    """``default_loss`` is the loss of the risks that name none."""
    if isinstance(risk, Regret):
        return RiskParts(split_risk(risk.risk, default_loss).loss, "regret")
    if risk == "regret":
        return RiskParts(default_loss, "regret")
    if risk == "nrw":
        return RiskParts("mse", "nrw")
    return RiskParts(default_loss if risk == "loss" else risk, "none")


def number_loss(risk: Risk) -> Loss:
    """The loss under a risk for numbers. Raises ValueError for any other value."""
    loss = split_risk(risk).loss
    if isinstance(loss, Loss):
        return loss
    if not isinstance(loss, str) or loss not in NUMBER_LOSSES or risk == "loss":
        names = ", ".join(map(repr, [*NUMBER_LOSSES, "nrw", "regret"]))
        raise ValueError(f"risk must be {names}, a Loss or a Regret; got {risk!r}.")
    return NUMBER_LOSSES[loss]
