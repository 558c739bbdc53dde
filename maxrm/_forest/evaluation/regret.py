"""The regret's offsets: the loss of a plain forest that is grown on each environment alone."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from maxrm._data.training import TrainingData
from maxrm._forest.growth.forests import ForestGrower
from maxrm._forest.growth.presort import sort_data
from maxrm._forest.leaves.base import NO_VALUES
from maxrm._risk.objective import env_means
from maxrm._utils.types import Floats
from maxrm.engine.criterion import Criterion
from maxrm.engine.records import TreeConfig


def regret_offsets(
    train: TrainingData,
    config: TreeConfig,
    sizes: Sequence[int],
    seeds: Sequence[int],
    n_jobs: int | None,
) -> Floats:
    """Each environment's least out-of-bag loss among its forests of these leaf sizes."""
    configs = [replace(config, min_samples_leaf=size) for size in sizes]
    losses = [reference_losses(train, None, each, seeds, n_jobs) for each in configs]
    return np.asarray(np.min(losses, axis=0))


def reference_losses(
    train: TrainingData,
    held: TrainingData | None,
    config: TreeConfig,
    seeds: Sequence[int],
    n_jobs: int | None,
) -> Floats:
    """Each environment's loss on the ``held`` rows, or else out of bag; 0 where there are none."""
    judged = train if held is None else held
    prediction = np.full(
        (len(judged.y), train.n_classes) if train.n_classes else len(judged.y), np.nan
    )
    plain = replace(config, criterion=Criterion(), env_split_weight=None, keep_cells=False)
    for env in np.unique(judged.env):
        own, rows = train.take(train.env == env), judged.env == env
        own = replace(own, env=np.zeros_like(own.env), envs=own.envs[env : env + 1])
        n_draws = config.n_draws and max(
            1, round(config.n_draws * own.n_clusters / train.n_clusters)
        )
        grower = ForestGrower(sort_data(own, config.max_features, 1), seeds, n_jobs)
        own_config = replace(plain, n_draws=n_draws)
        if held is None:
            prediction[rows] = grower.fixed(own_config).predict(NO_VALUES)
        else:
            equal = np.full(len(seeds), 1 / len(seeds))
            prediction[rows] = grower.trees(own_config).predict(held.X[rows], equal)
    losses = config.loss.row_losses(judged.y, prediction)
    weight = np.where(np.isnan(losses), 0.0, judged.weight)
    return np.nan_to_num(env_means(losses, judged.env, weight, len(judged.envs)), posinf=np.inf)
