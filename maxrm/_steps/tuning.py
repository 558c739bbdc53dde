"""One forest of a boosted stage: its settings are chosen on pilots, and then it is grown whole."""

from dataclasses import replace
from typing import NamedTuple

from maxrm._evaluation.out_of_bag import OutOfBagScore
from maxrm._steps.forest_maker import Forest, ForestMaker
from maxrm._steps.leaf_size import best_size, leaf_sizes
from maxrm._steps.mixable import LinearMixable, MixableForest
from maxrm._steps.mixture import MixtureSearch, split_weights
from maxrm.engine.records import TreeConfig

_ALPHAS = (0.1, 1.0, 10.0)

# Updates of the mixture, by kind of leaf. Few will do, as each search goes on from the one before;
# linear leaves get fewer because each update fits them all again.
_PILOT_UPDATES = {"constant": 6, "linear": 3}
_FINAL_UPDATES = {"constant": 10, "linear": 2}

# As a part of the worst environment's MSE. It is well below what a whole stage must gain.
_LEAST_PILOT_GAIN = 0.001

# A bound on rows over leaf size, tighter than one forest's because the model keeps several.
_MOST_ROWS_PER_SIZE = 35_000


class _Trial(NamedTuple):
    """A config, its pilot's score, and the search for a mixture as it stood afterwards."""

    config: TreeConfig
    score: OutOfBagScore
    search: MixtureSearch


def most_trees(maker: ForestMaker, config: TreeConfig) -> int:
    """The most trees that `tune_forest` can grow."""
    n_trials = len(_sizes(maker, config)) + 2
    return n_trials * len(maker.pilot().seeds) + len(maker.seeds)


def tune_forest(
    maker: ForestMaker, config: TreeConfig, search: MixtureSearch, *, must_gain: bool
) -> tuple[Forest | None, MixtureSearch]:
    """Choose the leaf size, the penalty, the features to draw, the splits' weights and the mixture.

    The search for the mixture goes on from ``search``, and is returned for the next forest.
    With ``must_gain``, no forest is grown if the best pilot is no better than predicting 0.
    """
    pilot = maker.pilot()
    best = _choose_size(pilot, config, search.copy(pilot.scorer))
    if config.max_features > 1:
        best = _better(pilot, best, replace(best.config, max_features=config.max_features // 2))
    if search.can_move:
        weights = split_weights(best.search.mixture, maker.share, maker.scorer.terms.scale)
        best = _better(pilot, best, replace(best.config, env_split_weight=weights))
    if must_gain:
        without = pilot.scorer(maker.targets["y"] ** 2)
        if not best.score.is_expected_to_beat(without, by=_LEAST_PILOT_GAIN):
            return None, best.search
    forest, search = maker.mixable(best.config), best.search.copy(maker.scorer)
    mixture, _ = search.run(forest, _FINAL_UPDATES[config.leaf_kind])
    return maker.finish(best.config, forest, mixture), search


def _sizes(maker: ForestMaker, config: TreeConfig) -> list[int]:
    n_rows = len(maker.data.y)
    return leaf_sizes(config, n_rows, least=n_rows / _MOST_ROWS_PER_SIZE)


def _choose_size(pilot: ForestMaker, base: TreeConfig, search: MixtureSearch) -> _Trial:
    trials: dict[int, _Trial] = {}

    def score_of(size: int) -> OutOfBagScore:
        nonlocal search
        config = replace(base, min_samples_leaf=size)
        forest = pilot.mixable(config)
        if isinstance(forest, LinearMixable):
            config = replace(config, leaf_alpha=_set_best_alpha(pilot, forest, search))
        _, score, search = trials[size] = _try(pilot, config, forest, search)
        return score.as_expected()

    return trials[best_size(_sizes(pilot, base), score_of, stops_early=True)]


def _set_best_alpha(pilot: ForestMaker, forest: LinearMixable, search: MixtureSearch) -> float:
    def expected_risk(alpha: float) -> float:
        forest.alpha = alpha
        return pilot.score_mixed(forest, search.mixture).expected

    forest.alpha = min(_ALPHAS, key=expected_risk)
    return forest.alpha


def _better(pilot: ForestMaker, best: _Trial, config: TreeConfig) -> _Trial:
    trial = _try(pilot, config, pilot.mixable(config), best.search)
    return trial if trial.score.is_expected_to_beat(best.score) else best


def _try(
    pilot: ForestMaker, config: TreeConfig, forest: MixableForest, search: MixtureSearch
) -> _Trial:
    search = search.copy()
    mixture, _ = search.run(forest, _PILOT_UPDATES[config.leaf_kind])
    return _Trial(config, pilot.score_mixed(forest, mixture), search)
