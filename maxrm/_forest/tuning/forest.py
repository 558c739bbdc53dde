"""A forest that is a model by itself, from its settings."""

from collections.abc import Sequence
from dataclasses import replace

from maxrm._data.training import TrainingData
from maxrm._forest.evaluation.judge import Judge
from maxrm._forest.evaluation.regret import regret_offsets
from maxrm._forest.evaluation.risk import RiskMeasure
from maxrm._forest.growth.config import configure
from maxrm._forest.growth.forests import ForestGrower
from maxrm._forest.growth.presort import sort_data
from maxrm._forest.growth.settings import ForestSettings
from maxrm._forest.tuning.covariates import with_covariates
from maxrm._forest.tuning.leaf_size import leaf_sizes
from maxrm._forest.tuning.mixture import MixtureSearch
from maxrm._forest.tuning.tuner import Plan, TunedForest, Tuner
from maxrm._utils.caching import cached_property
from maxrm._utils.progress import Progress
from maxrm._utils.threads import count_threads

# From here on a pilot has the rows to tell whether splits should lean toward the hard environments.
# That saves the time and the memory of a second whole forest.
_LEAST_ROWS_TO_TILT_PILOTS = 40_000


class ForestFitter:
    """The fit of a forest to rows of positive weight. Making one sorts them."""

    def __init__(
        self,
        train: TrainingData,
        settings: ForestSettings,
        seeds: Sequence[int],
        n_jobs: int | None = None,
        progress: Progress | None = None,
    ) -> None:
        config = configure(settings, train)
        data = sort_data(train, config.max_features, count_threads(n_jobs))
        config = with_covariates(config, data, seeds, n_jobs)
        self._train, self._sizes = train, [config.min_samples_leaf]
        if settings.min_samples_leaf == "auto":
            n_drawn = min(len(train.y), len(train.y) * config.n_draws // train.n_clusters)
            self._sizes = leaf_sizes(config, n_drawn)
        self.config = replace(config, min_samples_leaf=self._sizes[0])
        self._grower = ForestGrower(data, seeds, n_jobs, progress or Progress())
        can_move = MixtureSearch.pooled(self._grower.share(), config.rho).can_move
        sizes = self._sizes if len(self._sizes) > 1 else ()
        self._plan = Plan(
            sizes=sizes,
            tilts_whole_forest=not sizes or len(train.y) < _LEAST_ROWS_TO_TILT_PILOTS,
            mixes=settings.strategy == "oob" and can_move,
        )

    @cached_property
    def measure(self) -> RiskMeasure:
        """The risk. For the regret, this grows forests on each environment."""
        train, config, grower, regret = self._train, self.config, self._grower, None
        if config.risk == "regret":
            regret = regret_offsets(train, config, self._sizes, grower.seeds, grower.n_jobs)
        return RiskMeasure.of_config(train, config, config.loss.scale(train.y), regret)

    @cached_property
    def judge(self) -> Judge:
        return Judge.of(self._grower, self.config.n_draws, self.measure)

    def most_trees(self) -> int:
        """The most trees that `fit` counts on the progress bar."""
        return sum(self._tuner.most_trees()) if self._has_choices else len(self._grower.seeds)

    def fit(self, *, out_of_bag: bool) -> TunedForest:
        """The forest. It has out-of-bag predictions if they are asked for, and may otherwise."""
        if not (out_of_bag or self._has_choices):
            with self._grower.progress.showing(self.most_trees()):
                return TunedForest(self._grower.trees(self.config), self.config, None)
        forest, _ = self._tuner.run()
        assert forest is not None
        return forest

    @property
    def _has_choices(self) -> bool:
        return self._plan.mixes or bool(self._plan.sizes)

    @cached_property
    def _tuner(self) -> Tuner:
        search = MixtureSearch.pooled(self.measure.share, self.config.rho)
        return Tuner(self._grower, self.judge, self.config, self._plan, search)
