"""Random forests and boosted trees that minimise the worst environment's risk."""

from maxrm import criterion, datasets, exceptions, export, losses, metrics
from maxrm._boosted import MaxRMBoostedForestClassifier, MaxRMBoostedForestRegressor
from maxrm._forest.classifiers import MaxRMForestClassifier, MaxRMTreeClassifier
from maxrm._forest.regressors import MaxRMForestRegressor, MaxRMTreeRegressor

__version__ = "0.4.0"

__all__ = [
    "MaxRMBoostedForestClassifier",
    "MaxRMBoostedForestRegressor",
    "MaxRMForestClassifier",
    "MaxRMForestRegressor",
    "MaxRMTreeClassifier",
    "MaxRMTreeRegressor",
    "criterion",
    "datasets",
    "exceptions",
    "export",
    "losses",
    "metrics",
]


# Saved models, and skops' lists of trusted types, name the estimators by this module.
for _name in __all__:
    if _name.startswith("MaxRM"):
        globals()[_name].__module__ = __name__
