"""Other methods that minimise the worst environment's risk, to compare the forest with."""

from maxrm.baselines._group_dro import GroupDRORegressor
from maxrm.baselines._magging import MaggingRegressor

# A saved model names its class by this path, so the private modules stay free to move.
GroupDRORegressor.__module__ = MaggingRegressor.__module__ = __name__

__all__ = ["GroupDRORegressor", "MaggingRegressor"]
