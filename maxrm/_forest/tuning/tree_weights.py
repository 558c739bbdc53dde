"""``tree_weights="maxrm"``: rows kept back from the trees, and the weights fitted on them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from maxrm._data.read.labels import name_envs
from maxrm._data.splits import hold_out
from maxrm._data.training import TrainingData
from maxrm._forest.evaluation.regret import reference_losses
from maxrm._forest.evaluation.risk import RiskMeasure
from maxrm._forest.model.trees import Trees
from maxrm._forest.tuning.simplex_weights import simplex_weights
from maxrm._utils.types import Floats
from maxrm._utils.warn import warn
from maxrm.engine.records import TreeConfig
from maxrm.exceptions import SmallEnvironmentWarning


def keep_back(data: TrainingData, fraction: float, rng: np.random.Generator) -> NDArray[np.bool_]:
    """Choose that fraction of each environment's weighted rows, leaving some on both sides."""
    weighted = np.flatnonzero(data.weight)
    held = hold_out(
        rng.permutation(weighted),
        data.env,
        data.cluster,
        lambda sizes: np.minimum(np.maximum(np.rint(fraction * sizes), 1), sizes - 1),
    )
    # Clusters that cross environments could take all the rows of one.
    while len(emptied := np.setdiff1d(data.env[held], data.env[weighted[~held[weighted]]])):
        assert data.cluster is not None
        held &= ~np.isin(data.cluster, data.cluster[held & (data.env == emptied[0])][0])
    if len(small := data.envs[np.setdiff1d(data.env[weighted], data.env[held])]):
        warn(
            "These environments are too small to be on both sides of the split for "
            f"tree_weights='maxrm', so they stay with the trees: {name_envs(small)}."
            + ("" if held.any() else " No rows are left to weight the trees, so all weigh alike."),
            SmallEnvironmentWarning,
        )
    return held


def fit_tree_weights(
    trees: Trees,
    train: TrainingData,
    held: TrainingData,
    config: TreeConfig,
    seeds: Sequence[int],
    n_jobs: int | None,
) -> Floats:
    """The weights on the simplex that minimise the objective on the ``held`` rows."""
    regret = None
    if config.risk == "regret":
        regret = reference_losses(train, held, config, seeds, n_jobs)
    terms = RiskMeasure(held, config, regret).terms()
    each = [trees.select(tree).predict(held.X, np.ones(1)).ravel() for tree in range(len(trees))]
    predictions = np.column_stack(each)
    y, env, weight, offset = held.y, held.env, held.weight, terms.offset
    if n_classes := held.n_classes:
        # The Brier score is n_classes times the MSE over a row for each class's indicator.
        y = (held.y[:, None] == np.arange(n_classes)).ravel().astype(np.float64)
        env, weight, offset = env.repeat(n_classes), weight.repeat(n_classes), offset / n_classes
    return simplex_weights(predictions, y, env, weight, offset, config.robustness, terms.scale)[0]
