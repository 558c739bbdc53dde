"""Choosing a forest's leaf size, its other settings and its mixture on out-of-bag rows.

Settings are tried on pilots, which have only the first few trees. The best are then grown whole.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from maxrm._forest.evaluation.judge import Judge, make_pilot
from maxrm._forest.growth.forests import ForestGrower
from maxrm._forest.leaves.base import OutOfBagForest
from maxrm._forest.model.trees import Trees
from maxrm._forest.tuning.leaf_size import best_size, size_to_reach
from maxrm._forest.tuning.mixture import N_UPDATES, MixtureSearch, split_weights
from maxrm._risk.scorer import Score
from maxrm._utils.types import Floats
from maxrm.engine.records import TreeConfig


@dataclass(frozen=True, eq=False)
class Plan:
    """What a `Tuner` chooses, and how much care each choice is worth."""

    sizes: Sequence[int] = ()  # the leaf sizes to try, from the largest down; none keeps the given
    alphas: Sequence[float] = ()  # likewise the penalties of linear leaves, for each size
    tries_fewer_features: bool = False  # half as many for each split
    mixes: bool = True  # one mixture sets the values of all leaves; else they stay as grown
    # A forest that is the whole model gets a thorough search for its mixture, from the start. One
    # of many forests goes on briefly from the search of the one before.
    searches_afresh: bool = True
    # Splits that lean toward the hard environments are judged on a second whole forest, or else
    # on a pilot, which is less sure and far cheaper.
    tilts_whole_forest: bool = True
    losses_to_beat: Floats | None = None  # by row. No forest is grown unless a pilot does,
    least_gain: float = 0.001  # by this part of the worst environment's loss.


class TunedForest(NamedTuple):
    """Finished trees, with what was learned in growing them."""

    trees: Trees
    config: TreeConfig  # with the settings that were chosen
    oob_prediction: Floats | None  # of y over its unit; NaN for a row that every tree drew


class _Trial(NamedTuple):
    """A config, and what the search for a mixture found on its trees."""

    config: TreeConfig
    mixture: Floats  # the best that was met
    score: Score  # of that mixture
    search: MixtureSearch  # as it stood at the end


class Tuner:
    """The maker of one forest by a plan, starting from a config and a search for a mixture.

    After `run`, ``config`` is the pilots' choice, whether or not the forest was grown.
    """

    def __init__(
        self,
        grower: ForestGrower,
        judge: Judge,
        config: TreeConfig,
        plan: Plan,
        search: MixtureSearch,
    ) -> None:
        self.config, self._plan = config, plan
        self._search = search if plan.mixes else search.held()
        self._grower, self._judge = self._pilot, self._pilot_judge = grower, judge
        if plan.sizes:
            self._pilot, self._pilot_judge = make_pilot(grower, judge, config.n_draws)
        # A Newton step weights the rows anew, and so changes the environments' shares. A mixture
        # is of the risks all the same, so the leaves and the splits must undo that change.
        self._share, share = grower.share(), judge.measure.share
        self._change = np.divide(self._share, share, out=np.ones_like(share), where=share > 0)

    def most_trees(self) -> tuple[int, int]:
        """The most trees that `run` can grow, in trials and in whole forests."""
        plan, tilts = self._plan, self._search.can_move
        n_trials = len(plan.sizes) + plan.tries_fewer_features + (not plan.tilts_whole_forest)
        n_whole = 1 + (tilts and plan.tilts_whole_forest)
        return n_trials * len(self._pilot.seeds), n_whole * len(self._grower.seeds)

    def run(self) -> tuple[TunedForest | None, MixtureSearch]:
        """The forest, unless it has losses to beat and fails; and the search where it ended."""
        plan, config, search = self._plan, self.config, self._search
        showing, (n_in_trials, n_in_whole) = self._grower.progress.showing, self.most_trees()
        with showing(n_in_trials + n_in_whole):
            if plan.sizes:
                with showing(n_in_trials):
                    best = self._choose_on_pilots()
                self.config = best.config
                if not self._is_worth_growing(best.score):
                    return None, best.search
                config, search = best.config, search if plan.searches_afresh else best.search
            return self._grow_whole(config, search)

    def _choose_on_pilots(self) -> _Trial:
        best = self._choose_size()
        if self._plan.tries_fewer_features and (n_features := best.config.max_features) > 1:
            best = self._better(best, replace(best.config, max_features=n_features // 2))
        if self._search.can_move and not self._plan.tilts_whole_forest:
            best = self._better(best, self._tilted(best))
        return best

    def _choose_size(self) -> _Trial:
        plan, trials = self._plan, dict[int, _Trial]()
        # Without a pilot the forests are small, and each size can be judged as if it were given.
        is_thorough = plan.searches_afresh and self._pilot is self._grower

        def score_of(size: int) -> Score:
            search, n_updates = self._search, _trial_updates(self.config)
            if trials and not is_thorough:
                search = trials[min(trials)].search
            elif plan.searches_afresh:
                n_updates = N_UPDATES
            config = replace(self.config, min_samples_leaf=size)
            trials[size] = trial = self._try_pilot(config, search, n_updates, plan.alphas)
            return trial.score.as_expected() if plan.mixes and not is_thorough else trial.score

        rows = self._judge.measure.rows
        reach = size_to_reach(rows.env, min(self.config.n_draws / rows.n_clusters, 1))
        return trials[best_size(plan.sizes, score_of, stops_from=0 if is_thorough else reach)]

    def _better(self, best: _Trial, config: TreeConfig) -> _Trial:
        if self._plan.searches_afresh:
            # The mixture that was best for other splits can be far from the best for these.
            trial = self._try_pilot(config, self._search, N_UPDATES)
        else:
            trial = self._try_pilot(config, best.search, _trial_updates(config))
        return trial if trial.score.is_expected_to_beat(best.score) else best

    def _try_pilot(
        self,
        config: TreeConfig,
        search: MixtureSearch,
        n_updates: int,
        alphas: Sequence[float] = (),
    ) -> _Trial:
        judge = self._pilot_judge
        forest = self._grow(self._pilot, judge, config)

        def expected_risk(candidate: TreeConfig) -> float:
            forest.config = candidate
            return judge.foresee(forest, search.mixture).expected

        if alphas:
            candidates = [replace(config, leaf_alpha=alpha) for alpha in alphas]
            forest.config = config = min(candidates, key=expected_risk)
        mixture = search.mixture
        if search.can_move:
            mixture, _, search = search.run(partial(judge.score, forest), n_updates)
        return _Trial(config, mixture, judge.foresee(forest, mixture), search)

    def _is_worth_growing(self, score: Score) -> bool:
        if (losses := self._plan.losses_to_beat) is None:
            return True
        return score.is_expected_to_beat(self._pilot_judge.scorer(losses), by=self._plan.least_gain)

    def _grow_whole(
        self, config: TreeConfig, search: MixtureSearch
    ) -> tuple[TunedForest, MixtureSearch]:
        forest, best = self._try_whole(config, search)
        if search.can_move and self._plan.tilts_whole_forest:
            tilted, trial = self._try_whole(self._tilted(best), search)
            if trial.score.is_expected_to_beat(best.score):
                forest, best = tilted, trial
            del tilted  # before `finish` needs its memory
        values = forest.mix(best.mixture)
        prediction = forest.predict(values)
        prediction[~self._judge.scorer.seen] = np.nan
        trees = forest.finish(best.mixture, values)
        return TunedForest(trees, best.config, prediction), best.search

    def _try_whole(
        self, config: TreeConfig, search: MixtureSearch
    ) -> tuple[OutOfBagForest, _Trial]:
        forest = self._grow(self._grower, self._judge, config)
        n_updates = (
            N_UPDATES if self._plan.searches_afresh else (2 if config.leaves == "linear" else 10)
        )
        return forest, _Trial(config, *search.run(partial(self._judge.score, forest), n_updates))

    def _grow(self, grower: ForestGrower, judge: Judge, config: TreeConfig) -> OutOfBagForest:
        if not self._plan.mixes:
            return grower.fixed(config)
        return grower.mixable(config, judge.scorer.scale * self._change)

    def _tilted(self, trial: _Trial) -> TreeConfig:
        """The trial's config, with splits that lean toward the last mixture of its search."""
        scale = self._judge.scorer.scale * self._change
        weights = split_weights(trial.search.mixture, self._share, scale)
        return replace(trial.config, env_split_weight=weights)


def _trial_updates(config: TreeConfig) -> int:
    """Of a mixture that goes on from another forest's. Each one fits linear leaves again."""
    return 3 if config.leaves == "linear" else 6
