"""The categories of the package's warnings, so that each can be silenced alone.

All derive from `MaxRMWarning`, and through it from ``UserWarning``. A solver that stops short of
its optimum gives scikit-learn's ``ConvergenceWarning``.
"""

__all__ = [
    "CoverageWarning",
    "FewSplitsWarning",
    "FewTreesWarning",
    "IdentifierWarning",
    "MaxRMWarning",
    "MissingEnvWarning",
    "MissingValuesWarning",
    "OutlierWarning",
    "PooledScoreWarning",
    "SerialErrorsWarning",
    "SmallEnvironmentWarning",
    "SuspectLabelsWarning",
    "UnseenLevelsWarning",
]


class MaxRMWarning(UserWarning):
    """The base of the package's warnings.

    Examples
    --------
    >>> import warnings
    >>> from maxrm.exceptions import SmallEnvironmentWarning
    >>> warnings.simplefilter("ignore", SmallEnvironmentWarning)
    """


class MissingEnvWarning(MaxRMWarning):
    """``fit`` got no ``env``, so the model is a plain one."""


class SmallEnvironmentWarning(MaxRMWarning):
    """An environment has so few rows, or clusters, that its risk cannot be trusted."""


class CoverageWarning(MaxRMWarning):
    """Intervals or sets meet an environment, or a class, that the model has not seen."""


class FewSplitsWarning(MaxRMWarning):
    """Most trees have no split, as the rows are too few for the leaf size."""


class FewTreesWarning(MaxRMWarning):
    """There are too few trees for the out-of-bag figures to cover the rows."""


class IdentifierWarning(MaxRMWarning):
    """Most rows have a level of their own in some column, or a class of their own."""


class MissingValuesWarning(MaxRMWarning):
    """At prediction, far more of a numeric column is missing than was in ``fit``."""


class OutlierWarning(MaxRMWarning):
    """A few rows make most of the variance of y, or y seems to hold a code for "unknown"."""


class PooledScoreWarning(MaxRMWarning):
    """``score`` got no ``env``, so it judges a robust model by the pooled rows."""


class SerialErrorsWarning(MaxRMWarning):
    """Neighbouring rows have similar errors, and there is no date column or ``cluster``."""


class SuspectLabelsWarning(MaxRMWarning):
    """An environment, cluster or class has a label that spells a gap, such as ``"nan"``."""


class UnseenLevelsWarning(MaxRMWarning):
    """At prediction, far more of a column's levels are new or missing than is usual."""
