"""Random forests that minimise the worst environment's risk."""

from maxrm import criterion, datasets, metrics
from maxrm._forest import MaxRMForestRegressor
from maxrm._tree import MaxRMTreeRegressor

__version__ = "0.1.0"

__all__ = [
    "MaxRMForestRegressor",
    "MaxRMTreeRegressor",
    "criterion",
    "datasets",
    "metrics",
]
