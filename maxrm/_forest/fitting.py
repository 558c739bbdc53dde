"""The steps of a fit: scale y, sort the rows, grow or tune the trees, and scale them back.

All that these functions call works on y divided by the config's ``y_unit``.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from maxrm._data.training import TrainingData
from maxrm._forest.evaluation.regret import regret_offsets
from maxrm._forest.evaluation.risk import RiskMeasure
from maxrm._forest.evaluation.scorer import ForestScorer
from maxrm._forest.growth.covariates import with_covariates
from maxrm._forest.growth.forests import ForestGrower
from maxrm._forest.growth.presort import sort_data
from maxrm._forest.growth.settings import ForestSettings
from maxrm._forest.leaves.base import OutOfBagForest
from maxrm._forest.model.trees import Trees
from maxrm._forest.tuning.leaf_size import leaf_sizes
from maxrm._forest.tuning.tree_weights import fit_tree_weights
from maxrm._forest.tuning.tuner import Tuner
from maxrm._utils.progress import Progress
from maxrm._utils.threads import count_threads
from maxrm._utils.types import Floats, Mask
from maxrm.engine.grower import Grower
from maxrm.engine.records import TreeConfig


class OutOfBagResult(NamedTuple):
    """How a forest does on the rows that its trees did not draw."""

    seen: Mask  # by row: whether some tree did not draw it
    prediction: Floats  # NaN where the row is not seen
    risks: Floats


class FittedForest(NamedTuple):
    """A forest and what was learned in fitting it, in the user's own unit of y."""

    trees: Trees
    weights: Floats
    config: TreeConfig  # with the leaf size that was chosen
    out_of_bag: OutOfBagResult | None  # if the settings ask for ``oob_score``


def fit_tree(train: TrainingData, config: TreeConfig, seed: int) -> Trees:
    """One tree on all the rows, which must have positive weight."""
    data = sort_data(_scaled(train, config), config.max_features, 1)
    config = with_covariates(config, data, [seed], 1)
    tree = Trees.join([Grower(data, config).grow(seed)], train.X.shape[1], config)
    tree.rescale(config.y_unit)
    return tree


def fit_forest(
    train: TrainingData,
    held: TrainingData | None,
    settings: ForestSettings,
    config: TreeConfig,
    seeds: Sequence[int],
) -> FittedForest:
    """A tree for each seed. The trees' weights are fitted on the ``held`` rows, if any."""
    train, n_jobs = _scaled(train, config), settings.n_jobs
    data = sort_data(train, config.max_features, count_threads(n_jobs))
    config = with_covariates(config, data, seeds, n_jobs)
    grower = ForestGrower(data, seeds, n_jobs, Progress(bool(settings.verbose)))
    if settings.oob_score or settings.out_of_bag_choices():
        trees, config, out_of_bag = _fit_out_of_bag(train, settings, config, grower)
    else:
        with grower.progress.showing(len(seeds)):
            trees, out_of_bag = grower.trees(config), None
    weights = np.full(len(seeds), 1 / len(seeds))
    if held is not None:
        weights = fit_tree_weights(trees, train, _scaled(held, config), config, seeds, n_jobs)
    trees.rescale(config.y_unit)
    return FittedForest(trees, weights, config, out_of_bag)


def _fit_out_of_bag(
    train: TrainingData, settings: ForestSettings, config: TreeConfig, grower: ForestGrower
) -> tuple[Trees, TreeConfig, OutOfBagResult | None]:
    """The fit of a forest that is tuned or scored on its out-of-bag rows."""
    sizes, regret = [config.min_samples_leaf], None
    if settings.min_samples_leaf == "auto":
        n_rows = len(train.y)
        sizes = leaf_sizes(config, min(n_rows, n_rows * config.n_draws // train.n_clusters))
        config = replace(config, min_samples_leaf=sizes[0])
    if config.risk == "regret":
        regret = regret_offsets(train, config, sizes, grower.seeds, grower.n_jobs)
    scorer = ForestScorer.of(grower, RiskMeasure(train, config, regret))
    if settings.out_of_bag_choices():
        forest, mixture = Tuner(grower, scorer, sizes, mixes=settings.strategy == "oob").run()
    else:
        with grower.progress.showing(len(grower.seeds)):
            forest, mixture = grower.fixed(config), scorer.measure.share
    values = forest.mix(mixture)
    result = _score(forest, values, scorer) if settings.oob_score else None
    return forest.finish(mixture, values), forest.config, result


def _score(forest: OutOfBagForest, values: Floats, scorer: ForestScorer) -> OutOfBagResult:
    prediction, seen, unit = forest.predict(values), scorer.risk_scorer.seen, forest.config.y_unit
    prediction[~seen] = np.nan
    losses = forest.config.loss.row_losses(scorer.measure.rows.y, prediction)
    # One factor at a time, since their product may overflow where the result does not.
    return OutOfBagResult(seen, prediction * unit, scorer.risk_scorer.risks(losses) * unit * unit)


def _scaled(rows: TrainingData, config: TreeConfig) -> TrainingData:
    return replace(rows, y=rows.y / config.y_unit)
