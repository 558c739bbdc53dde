"""Models' risks side by side, by environment, with intervals for their differences."""

from maxrm._risk.comparison.paired import compare_losses
from maxrm._risk.comparison.result import Comparison

__all__ = ["Comparison", "compare_losses"]
