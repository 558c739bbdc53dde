"""A forest's rounds of growth: usually one, and more where something is chosen out of bag."""

from dataclasses import replace

import numpy as np

from maxrm._evaluation.out_of_bag import OutOfBagScore
from maxrm._steps.forest_maker import Forest, ForestMaker
from maxrm._steps.leaf_size import best_size
from maxrm._steps.mixture import N_UPDATES, MixtureSearch, split_weights
from maxrm.engine.records import TreeConfig

# For each size that a pilot tries after the first. Few will do, as each goes on from the last.
_N_PILOT_UPDATES = 8


def select_forest(maker: ForestMaker, *, balance: bool, out_of_bag: bool) -> Forest:
    """Grow the forest of the maker's best config, with one mixture for all trees if asked."""
    config = maker.configs[0]
    balance = balance and config.robustness > 0 and bool(np.count_nonzero(maker.share) > 1)
    pilot = maker.pilot() if len(maker.configs) > 1 else None
    n_trial_trees = 0 if pilot is None else len(pilot.seeds) * len(maker.configs)
    with maker.progress.showing(n_trial_trees + (1 + balance) * len(maker.seeds)):
        if pilot is not None:
            config = _choose_config(pilot, balance, is_pilot=pilot is not maker)
            maker.progress.skip_to(n_trial_trees)
        return (
            grow_balanced(maker, config) if balance else maker.forest(config, out_of_bag=out_of_bag)
        )


def grow_balanced(maker: ForestMaker, config: TreeConfig) -> Forest:
    """Choose a mixture, grow the trees again toward it, and keep the better of the two forests."""
    forest = maker.mixable(config)
    search = MixtureSearch(maker.scorer, maker.share)
    mixture, score = search.run(forest)
    weights = split_weights(search.mixture, maker.share, maker.scorer.terms.scale)
    regrown = maker.mixable(replace(config, env_split_weight=weights))
    second_mixture, second_score = MixtureSearch(maker.scorer, maker.share).run(regrown)
    if second_score.is_expected_to_beat(score):
        forest, mixture = regrown, second_mixture
    del regrown
    return maker.finish(config, forest, mixture)


def _choose_config(maker: ForestMaker, balance: bool, is_pilot: bool) -> TreeConfig:
    configs = {config.min_samples_leaf: config for config in maker.configs}
    shared_search = MixtureSearch(maker.scorer, maker.share)

    def score_of(size: int) -> OutOfBagScore:
        if not balance:
            return maker.score_as_grown(configs[size])
        forest = maker.mixable(configs[size])
        if not is_pilot:
            return MixtureSearch(maker.scorer, maker.share).run(forest)[1]
        n_updates = N_UPDATES if size == max(configs) else _N_PILOT_UPDATES
        return maker.score_mixed(forest, shared_search.run(forest, n_updates)[0]).as_expected()

    return configs[best_size(list(configs), score_of, stops_early=is_pilot)]
