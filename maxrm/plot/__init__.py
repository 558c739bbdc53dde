"""Plots that compare models across environments.

They need Matplotlib, which comes with ``pip install "maxrm[plot]"``. Each function draws on the
Axes that it is given, or else on a new figure, and returns the Axes.
"""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError('maxrm.plot needs Matplotlib: pip install "maxrm[plot]".') from error

from maxrm.plot._coverage import plot_coverage
from maxrm.plot._fit import plot_fit
from maxrm.plot._risks import plot_comparison, plot_env_risks
from maxrm.plot._robustness import plot_robustness

__all__ = ["plot_comparison", "plot_coverage", "plot_env_risks", "plot_fit", "plot_robustness"]
