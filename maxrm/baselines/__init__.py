"""Other methods that minimise the worst environment's risk, to compare the forest with."""

from maxrm.baselines._group_dro import GroupDRORegressor
from maxrm.baselines._magging import MaggingRegressor

__all__ = ["GroupDRORegressor", "MaggingRegressor"]
