"""What the hooks of a criterion written in Python are given. Everything is in the units of y."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from maxrm._utils.caching import cached_property
from maxrm._utils.types import Floats


@dataclass(frozen=True, eq=False)
class Envs:
    """The rows on which risks are measured; each array has an entry for each of ``envs_``.

    An environment's risk is ``scale * (MSE - offset)``. One without rows has share 0 and a NaN
    mean and variance, and whatever a hook returns for it is ignored.

    Attributes
    ----------
    n_rows : ndarray
        Distinct rows.
    share : ndarray
        Of the total weight.
    mean, variance : ndarray
        Of y.
    offset, scale : ndarray
        As the estimator's ``risk`` has them.
    """

    n_rows: NDArray[np.int64]
    share: Floats
    mean: Floats
    variance: Floats
    offset: Floats
    scale: Floats


def _child_statistic(index: int) -> cached_property[Floats]:
    return cached_property(lambda splits: splits._expand(index))


@dataclass(eq=False)
class Splits:
    """A batch of candidate splits of one leaf.

    The children's statistics have shape (n_candidates, n_envs), hold 0 where a child lacks an
    environment, and cost time only when read.

    Attributes
    ----------
    score : ndarray of shape (n_candidates,)
        The built-in score: the decrease of the criterion's ``split_objective``.
    env_share : ndarray of shape (n_envs,)
        Each environment's share of the tree's weight.
    weight : ndarray of shape (n_envs,)
        The part of each environment's weight that is in the leaf.
    left_weight, right_weight : ndarray
        The part that goes to the child.
    left_mean, right_mean : ndarray
        Of y over those rows.
    left_scatter, right_scatter : ndarray
        The child's weight times the variance of y over those rows.
    """

    score: Floats
    env_share: Floats
    weight: Floats
    _expand: Callable[[int], Floats] = field(repr=False)

    left_weight = _child_statistic(0)
    left_mean = _child_statistic(1)
    left_scatter = _child_statistic(2)
    right_weight = _child_statistic(3)
    right_mean = _child_statistic(4)
    right_scatter = _child_statistic(5)


@dataclass(eq=False)
class Cells:
    """A grown tree's non-empty cells, a cell being the rows of one environment in one leaf.

    Attributes
    ----------
    n_leaves : int
    leaf, env : ndarray of shape (n_cells,)
        Where each cell is. Leaves are numbered from left to right; ``env`` indexes ``envs_``.
    weight : ndarray of shape (n_cells,)
        The cell's part of its environment's weight.
    mean : ndarray of shape (n_cells,)
        Of y.
    scatter : ndarray of shape (n_cells,)
        The cell's weight times its variance of y.
    value : ndarray of shape (n_leaves,)
        The values that the leaves were grown with: plain means, unless splits refit them.
    env_share, env_offset, env_scale : ndarray of shape (n_envs,)
        As in `Envs`, after the criterion's own changes.
    robustness : float
    """

    n_leaves: int
    leaf: NDArray[np.int64]
    env: NDArray[np.int32]
    weight: Floats
    mean: Floats
    scatter: Floats
    value: Floats
    env_share: Floats
    env_offset: Floats
    env_scale: Floats
    robustness: float
    _fit: Callable[[Any], Floats] | None = field(repr=False)

    def solve(self) -> Floats:
        """The leaf values at the MaxRM optimum, found by the estimator's solver."""
        return self._fit_natively(None)

    def _fit_natively(self, criterion: Any) -> Floats:
        if self._fit is None:
            raise RuntimeError("These cells can be solved only during the call of leaf_values.")
        return self._fit(criterion)
