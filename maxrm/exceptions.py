"""The categories of the package's warnings, so that each can be silenced alone.

All derive from `MaxRMWarning`, and through it from ``UserWarning``. A solver that stops short of
its optimum gives scikit-learn's ``ConvergenceWarning``.
"""

__all__ = ["FewTreesWarning", "MaxRMWarning", "MissingEnvWarning", "SmallEnvironmentWarning"]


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
    """An environment has so few rows that its noise may decide the worst risk."""


class FewTreesWarning(MaxRMWarning):
    """There are too few trees for the out-of-bag figures to cover the rows."""
