"""Random forests that minimise the worst environment's risk."""

from maxrm import criterion, datasets, export, metrics
from maxrm._estimators.forest import MaxRMForestRegressor
from maxrm._estimators.tree import MaxRMTreeRegressor

# A saved model names its class by this path, so the private modules stay free to move.
MaxRMForestRegressor.__module__ = MaxRMTreeRegressor.__module__ = __name__

__version__ = "0.1.0"

__all__ = [
    "MaxRMForestRegressor",
    "MaxRMTreeRegressor",
    "criterion",
    "datasets",
    "export",
    "metrics",
]
