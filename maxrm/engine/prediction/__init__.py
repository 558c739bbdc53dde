"""Routing rows through fitted trees, adding up their leaves, and summing the losses."""

from .moments import LossMoments
from .predictor import Predictor
from .visits import LeafAdder

__all__ = ["LeafAdder", "LossMoments", "Predictor"]
