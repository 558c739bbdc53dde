"""Which rows a forest can be judged on out of bag, and the warning that they are too few."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from maxrm._utils.warn import warn
from maxrm.engine.common import Bootstrap
from maxrm.engine.records import SortedData
from maxrm.exceptions import FewTreesWarning

# We warn if more than this share of the rows is expected to be drawn by every tree.
_MOST_UNSEEN = 0.02


def ever_out_of_bag(seeds: Sequence[int], data: SortedData, n_draws: int) -> NDArray[np.bool_]:
    """Which rows some tree does not draw."""
    seen, bootstrap = np.zeros(len(data.y), bool), Bootstrap(len(data.y), data.cluster)
    for seed in seeds:
        seen |= bootstrap.counts(seed, n_draws) == 0
        if seen.all():
            break
    return seen


def warn_of_few_trees(n_trees: int, n_clusters: int, n_draws: int, purpose: str) -> None:
    """Warn by the expected part of the rows, so that the warning does not depend on the seed."""
    in_bag = 1 - (1 - 1 / n_clusters) ** n_draws
    if n_clusters == 1 or in_bag**n_trees <= _MOST_UNSEEN:
        return
    advice = "Lower max_samples"
    if in_bag < 0.999:
        needed = math.ceil(math.log(_MOST_UNSEEN) / math.log(in_bag))
        advice = f"Raise n_estimators to at least {needed}, and better to ten times that"
    warn(
        f"n_estimators={n_trees} is too few trees for {purpose}: about {in_bag**n_trees:.0%} of "
        f"the rows are never out of bag, and the risks of the others are noisy. {advice}.",
        FewTreesWarning,
    )
