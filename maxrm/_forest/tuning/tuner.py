"""Choosing a forest's leaf size and its mixture on out-of-bag rows.

Leaf sizes are tried on pilots, which have only the first few trees. The best is then grown whole.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from maxrm._forest.evaluation.risk_scorer import Score
from maxrm._forest.evaluation.scorer import ForestScorer, make_pilot
from maxrm._forest.growth.forests import ForestGrower
from maxrm._forest.leaves.base import OutOfBagForest
from maxrm._forest.tuning.leaf_size import best_size, size_to_reach
from maxrm._forest.tuning.mixture import N_UPDATES, MixtureSearch, split_weights
from maxrm._utils.types import Floats
from maxrm.engine.records import TreeConfig

# With this many rows, a pilot can tell whether the splits should lean toward the hard environments.
# That saves the time and the memory of a second whole forest.
_LEAST_ROWS_TO_TILT_PILOTS = 40_000

# The updates of a mixture that goes on from another pilot's. Each fits all linear leaves again.
_FEW_UPDATES, _FEW_LINEAR_UPDATES = 6, 3


class _Trial(NamedTuple):
    """A config, and what the search for a mixture found on its trees."""

    config: TreeConfig
    mixture: Floats  # the best that was met
    score: Score  # of that mixture
    search: MixtureSearch  # as it stood at the end


class Tuner:
    """The search for the best of some leaf sizes and, if ``mixes`` is set, for a mixture."""

    def __init__(
        self, grower: ForestGrower, scorer: ForestScorer, sizes: Sequence[int], *, mixes: bool
    ) -> None:
        self._config, self._share = scorer.measure.config, scorer.measure.share
        self._sizes = sizes if len(sizes) > 1 else ()
        self._start = MixtureSearch.pooled(self._share, self._config.rho if mixes else 0)
        self._grower, self._scorer = self._pilot, self._pilot_scorer = grower, scorer
        if self._sizes:
            self._pilot, self._pilot_scorer = make_pilot(grower, scorer)
        is_large = bool(self._sizes) and len(grower.data.y) >= _LEAST_ROWS_TO_TILT_PILOTS
        self._tilts_pilot = self._start.can_move and is_large
        self._tilts_whole = self._start.can_move and not is_large

    def run(self) -> tuple[OutOfBagForest, Floats]:
        """The best forest, which knows its config, and the mixture for its leaves."""
        config, showing = self._config, self._grower.progress.showing
        n_in_pilots = (len(self._sizes) + self._tilts_pilot) * len(self._pilot.seeds)
        with showing(n_in_pilots + (1 + self._tilts_whole) * len(self._grower.seeds)):
            if self._sizes:
                with showing(n_in_pilots):
                    config = self._choose_on_pilots()
            forest, best = self._try_whole(config)
            if self._tilts_whole:
                tilted, trial = self._try_whole(self._tilted(best))
                if trial.score.is_expected_to_beat(best.score):
                    forest, best = tilted, trial
        return forest, best.mixture

    def _choose_on_pilots(self) -> TreeConfig:
        best = self._choose_size()
        if self._tilts_pilot:
            # The mixture that was best for other splits can be far from the best for these.
            tilted = self._try_pilot(self._tilted(best), self._start, N_UPDATES)
            if tilted.score.is_expected_to_beat(best.score):
                return tilted.config
        return best.config

    def _choose_size(self) -> _Trial:
        config, rows, trials = self._config, self._scorer.measure.rows, dict[int, _Trial]()
        # Without a pilot the forests are small, and each size can be tried as if it were given.
        has_pilot = self._pilot is not self._grower

        def score_of(size: int) -> Score:
            search, n_updates = self._start, N_UPDATES
            if trials and has_pilot:
                search = trials[min(trials)].search
                n_updates = _FEW_LINEAR_UPDATES if config.leaves == "linear" else _FEW_UPDATES
            trial = self._try_pilot(replace(config, min_samples_leaf=size), search, n_updates)
            trials[size] = trial
            return trial.score.as_expected() if search.can_move and has_pilot else trial.score

        reach = size_to_reach(rows.env, min(config.n_draws / rows.n_clusters, 1))
        return trials[best_size(self._sizes, score_of, stops_from=reach if has_pilot else 0)]

    def _try_pilot(self, config: TreeConfig, search: MixtureSearch, n_updates: int) -> _Trial:
        scorer, mixture = self._pilot_scorer, search.mixture
        forest = self._grow(self._pilot, scorer, config)
        if search.can_move:
            mixture, _, search = search.run(partial(scorer.score, forest), n_updates)
        return _Trial(config, mixture, scorer.extrapolate(forest, mixture), search)

    def _try_whole(self, config: TreeConfig) -> tuple[OutOfBagForest, _Trial]:
        forest = self._grow(self._grower, self._scorer, config)
        found = self._start.run(partial(self._scorer.score, forest), N_UPDATES)
        return forest, _Trial(config, *found)

    def _grow(
        self, grower: ForestGrower, scorer: ForestScorer, config: TreeConfig
    ) -> OutOfBagForest:
        if self._start.can_move:
            return grower.mixable(config, scorer.risk_scorer.scale)
        return grower.fixed(config)

    def _tilted(self, trial: _Trial) -> TreeConfig:
        """The trial's config, with splits that lean toward the last mixture of its search."""
        weights = split_weights(trial.search.mixture, self._share, self._scorer.risk_scorer.scale)
        return replace(trial.config, env_split_weight=weights)
