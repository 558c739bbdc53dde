"""Risks on rows that the trees did not see: out of bag, or kept back for the tree weights.

Squares of y can leave the range of a float, so they are all in multiples of ``y_unit**2``.
"""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from maxrm._evaluation.visits import OutOfBagVisits
from maxrm._growth.grow import grow_trees
from maxrm._growth.presort import sort_data
from maxrm._inputs.training import TrainingData
from maxrm._losses import Loss
from maxrm._losses.objective import env_means
from maxrm._losses.squared import SquaredError
from maxrm._model.trees import Trees
from maxrm._utils.types import Floats
from maxrm.engine.criterion import Criterion
from maxrm.engine.hooks import risk_terms
from maxrm.engine.records import TreeConfig


class RiskTerms(NamedTuple):
    """By environment, whose risk is ``scale * (loss - offset)``; its share is 0 without rows."""

    share: Floats
    offset: Floats
    scale: Floats


def _env_losses(data: TrainingData, prediction: Floats, loss: Loss, y_unit: float) -> Floats:
    """Each environment's mean loss over the rows that have a prediction; NaN if none has."""
    losses = loss.row_losses(data.y / y_unit, prediction / y_unit)
    return env_means(losses, data.env, np.where(np.isnan(losses), 0.0, data.weight), len(data.envs))


def reference_losses(
    train: TrainingData,
    held: TrainingData | None,
    config: TreeConfig,
    seeds: Sequence[int],
    n_jobs: int | None,
    y_unit: float,
) -> Floats:
    """The regret's offsets: the loss of a plain forest grown on each environment alone.

    It is taken on the ``held`` rows, or without them out of bag. It is 0 where there are none.
    """
    judged = train if held is None else held
    prediction = np.full(
        (len(judged.y), train.n_classes) if train.n_classes else len(judged.y), np.nan
    )
    plain = replace(config, criterion=Criterion(), env_split_weight=None, keep_cells=False)
    for env in np.unique(judged.env):
        own, rows = train.take(train.env == env), judged.env == env
        own = replace(own, env=np.zeros_like(own.env), envs=own.envs[env : env + 1])
        n_draws = config.n_draws and max(1, round(config.n_draws * own.n_units / train.n_units))
        grown = grow_trees(
            sort_data(own, config.max_features, 1),
            replace(plain, n_draws=n_draws),
            seeds,
            n_jobs,
            out_of_bag=held is None,
        )
        trees = Trees.join([each.tree for each in grown], own.X.shape[1], plain)
        if held is None:
            prediction[rows] = OutOfBagVisits(grown, len(own.y), 1).predict(trees, own.X)
        else:
            prediction[rows] = trees.predict(held.X[rows], np.full(len(seeds), 1 / len(seeds)))
    return np.nan_to_num(_env_losses(judged, prediction, config.loss, y_unit), posinf=np.inf)


def measure_risk_terms(
    data: TrainingData,
    rows: NDArray[np.bool_],
    config: TreeConfig,
    regret: Floats | None,
    y_unit: float,
) -> RiskTerms:
    """The terms of the config's risk on the chosen rows, given the regret's offsets if needed."""
    n_envs = len(data.envs)
    y, env, weight = data.y[rows], data.env[rows], data.weight[rows] / data.weight.max()
    share = np.bincount(env, weight, n_envs) / (weight.sum() or 1.0)
    offset = np.zeros(n_envs) if regret is None else regret
    if config.risk == "nrw":
        offset = np.where(
            share > 0, SquaredError().nrw_offsets(y / y_unit, env, weight, n_envs), 0.0
        )
    if not config.hooks.changes_risks:
        return RiskTerms(share, offset, np.ones(n_envs))
    mean = env_means(y, env, weight, n_envs)
    variance = env_means((y - mean.take(env)) ** 2, env, weight, n_envs)
    n_rows = np.bincount(env, minlength=n_envs)
    offset, scale = risk_terms(
        deepcopy(config.criterion), n_rows, share, mean, variance, offset * y_unit * y_unit
    )
    return RiskTerms(share, offset / y_unit / y_unit, scale)
