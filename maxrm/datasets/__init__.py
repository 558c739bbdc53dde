"""Simulated data from several environments.

Every generator returns a :class:`Simulation`. The environments are labelled ``0, 1, ...`` and
the rows are in that order, so shuffle or stratify them before you cross-validate.
"""

from maxrm.datasets._curves import (
    _kinked_line,
    _lines_then_growth,
    make_covariate_shift,
    make_magging_counterexample,
    make_piecewise_linear,
)
from maxrm.datasets._gaussian_process import _sum_of_waves, make_gaussian_process
from maxrm.datasets._shortcut import _classes_from_signal, make_shortcut_classes
from maxrm.datasets._simulation import Simulation

__all__ = [
    "Simulation",
    "make_covariate_shift",
    "make_gaussian_process",
    "make_magging_counterexample",
    "make_piecewise_linear",
    "make_shortcut_classes",
]

# A saved simulation names its class and its oracle by this module.
for _saved in (Simulation, _kinked_line, _lines_then_growth, _sum_of_waves, _classes_from_signal):
    _saved.__module__ = __name__
