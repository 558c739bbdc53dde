"""The warning that a limit on the size of nodes left most trees without a split."""

import numpy as np

from maxrm._data.training import TrainingData
from maxrm._forest.model.trees import Trees
from maxrm._utils.types import Floats
from maxrm._utils.warn import warn
from maxrm.engine.records import TreeConfig
from maxrm.exceptions import FewSplitsWarning

# A limit is not the cause if a tree draws this many times as many rows as the limit requires.
_AMPLE = 1.5


def warn_of_few_splits(trees: Trees, config: TreeConfig, train: TrainingData) -> None:
    """It stays silent where there is another cause: nothing to learn, or no split that gains."""
    n_unsplit = np.count_nonzero(np.diff(trees.arrays["root"]) == 1)
    if 2 * n_unsplit <= len(trees) or train.y.min() == train.y.max():
        return
    smaller_side = max(map(_most_even_cut, train.X.T))
    if smaller_side == 0:
        return
    drawn = 1 - (1 - 1 / train.n_clusters) ** config.n_draws if config.n_draws else 1.0
    n_drawn, leaf_size = drawn * len(train.y), config.min_samples_leaf
    if max(2 * leaf_size, n_drawn / _AMPLE) < config.min_samples_split:
        name, need = "min_samples_split", f"{config.min_samples_split} rows"
    elif max(1, drawn * smaller_side / _AMPLE) < leaf_size:
        name, need = "min_samples_leaf", f"{leaf_size} rows on each side"
    else:
        return
    which = "The tree has" if len(trees) == 1 else f"{n_unsplit} of the {len(trees)} trees have"
    rows = f"there are {len(train.y)}"
    if config.n_draws:
        rows = f"a tree draws about {n_drawn:.0f} different ones of the {len(train.y)}"
    if n_drawn >= 2 * _AMPLE * leaf_size and name == "min_samples_leaf":
        rows = "each feature has one value in nearly all rows"
    warn(
        f"{which} no split, so the model is little more than one leaf. A split needs {need}, and "
        f"{rows}. Lower {name}.",
        FewSplitsWarning,
    )


def _most_even_cut(x: Floats) -> int:
    """The most rows that the smaller side of a cut can have. Missing values count as the last."""
    left = np.cumsum(np.unique(x, return_counts=True)[1])
    return int(np.minimum(left, len(x) - left).max())
