"""Losses to pass as ``risk`` to the boosted estimators, the metrics, the scorer and the plots."""

from maxrm._risk.losses.base import Loss
from maxrm._risk.losses.quantile import Quantile
from maxrm._risk.losses.tweedie import Tweedie
from maxrm._risk.named import Regret

__all__ = ["Loss", "Quantile", "Regret", "Tweedie"]

# Saved models name these classes by their module, so that must be the public one.
for _kind in (Loss, Quantile, Regret, Tweedie):
    _kind.__module__ = __name__
