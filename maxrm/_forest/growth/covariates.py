"""``leaf_model="linear"``: choosing the features that the leaves regress on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from maxrm._data.covariates import MAX_COVARIATES, Covariates
from maxrm._forest.growth.grow import grow_trees
from maxrm._forest.model.trees import Trees
from maxrm.engine.criterion import Criterion
from maxrm.engine.records import SortedData, TreeConfig

# The plain forest that ranks the features. Smaller leaves would credit features for fitting noise.
_N_TREES = 10
_MOST_LEAVES = 200
_LEAF_SIZE = 5


def with_covariates(
    config: TreeConfig, data: SortedData, seeds: Sequence[int], n_jobs: int | None
) -> TreeConfig:
    """The config with its covariates, if it has linear leaves."""
    if config.leaves != "linear":
        return config
    ranked = _rank_features(config, data, seeds, n_jobs)
    return replace(config, covariates=Covariates.measure(data.X, data.weight, ranked, data.y))


def _rank_features(
    config: TreeConfig,
    data: SortedData,
    seeds: Sequence[int],
    n_jobs: int | None,
) -> NDArray[np.int64]:
    """The features, the most important first."""
    n_rows, n_features = data.X.shape
    if n_features < MAX_COVARIATES:  # all of them are used, so their order does not matter
        return np.arange(n_features, dtype=np.int64)
    weight = np.bincount(data.env, data.weight, data.n_envs)
    plain = replace(
        config,
        criterion=Criterion(),
        leaves="constant",
        best_first=False,
        max_depth=None,
        max_leaf_nodes=None,
        min_samples_split=2,
        min_samples_leaf=max(_LEAF_SIZE, n_rows // _MOST_LEAVES),
        min_risk_decrease=0.0,
        # A feature that matters only in a small environment can still decide the worst risk.
        env_split_weight=1 - config.rho / 2 + config.rho / 2 * _equalising_factors(weight),
    )
    grown = grow_trees(data, plain, seeds[:_N_TREES], n_jobs)
    gains = Trees.join(grown, n_features).gains(np.ones(len(grown)))
    return np.argsort(-gains, kind="stable").astype(np.int64)


def _equalising_factors(weight: np.ndarray) -> np.ndarray:
    """The factors that would give all environments the same weight."""
    present = weight > 0
    return np.divide(weight[present].mean(), weight, out=np.ones_like(weight), where=present)
