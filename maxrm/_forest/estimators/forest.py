"""What every forest does, whether it predicts numbers or classes."""

from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils.validation import check_is_fitted

from maxrm._data.magnitudes import scale_weights
from maxrm._data.training import TrainingData
from maxrm._estimators.base import atomic_fit
from maxrm._forest.estimators.tree import BaseTree
from maxrm._forest.estimators.tree_model import TreeModel
from maxrm._forest.evaluation.out_of_bag import warn_of_few_trees
from maxrm._forest.fitting import OutOfBagResult, fit_forest
from maxrm._forest.growth.config import configure
from maxrm._forest.growth.few_splits import warn_of_few_splits
from maxrm._forest.growth.row_draws import samples_by_row
from maxrm._forest.growth.settings import ForestSettings
from maxrm._forest.model.new_levels import average_over_levels
from maxrm._forest.model.trees import Trees
from maxrm._forest.tuning.tree_weights import keep_back
from maxrm._saving.format import State, check_weights
from maxrm._utils.seeds import seed_sequence, spawn_seeds
from maxrm._utils.types import Floats, Mask
from maxrm._utils.warn import warn
from maxrm.engine.common import Bootstrap
from maxrm.engine.records import TreeConfig
from maxrm.exceptions import FewTreesWarning

# What a forest learns of its inputs, and each of its trees needs to predict alone.
_SHARED_WITH_TREES = ("n_features_in_", "feature_names_in_", "_columns", "classes_", "n_classes_")


class BaseForest(TreeModel):
    """Trees on bootstrap draws, and their weighted mean."""

    _settings_class = ForestSettings
    _tree_class: ClassVar[type[BaseTree]]  # of `estimators_`
    n_estimators: int
    strategy: str
    tree_weights: str
    validation_fraction: float
    min_samples_leaf: int | float | str | None
    oob_score: bool | Callable[[Any, Any], float]
    n_jobs: int | None
    verbose: int

    @atomic_fit
    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        env: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        cluster: ArrayLike | None = None,
    ) -> Self:
        """Grow the forest.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_rows, n_features)
            Numbers, text or categories. Values may be missing.
        y : array-like of shape (n_rows,)
        env : array-like of shape (n_rows,), optional
            Each row's environment. Without it there is one, and the forest is a plain one.
        sample_weight : array-like of shape (n_rows,), optional
            Each row's weight within its environment's risk.
        cluster : array-like of shape (n_rows,), optional
            Labels of rows that belong together, such as a patient's visits. The bootstrap draws
            whole clusters, so that no row is judged by a tree that saw its near twin.

        Returns
        -------
        self
        """
        settings = self._checked_settings(ForestSettings)
        data = self._read_training_data(X, y, env, sample_weight, cluster)
        settings = settings.for_rows(int(np.count_nonzero(data.weight)))
        for_trees, for_split = seed_sequence(self.random_state).spawn(2)
        seeds = spawn_seeds(for_trees, self.n_estimators)

        held = np.zeros(len(data.y), bool)
        if settings.weights_trees:
            held = keep_back(data, self.validation_fraction, np.random.default_rng(for_split))
        drawable = (data.weight > 0) & ~held
        train = self._rows_to_fit(data, drawable)
        config = configure(settings, train)
        self._check_out_of_bag_use(settings, train, config)

        fitted = fit_forest(train, data.take(held) if held.any() else None, settings, config, seeds)
        self._keep_forest(fitted.trees, data.envs)
        self._keep_draws(fitted.config, seeds, drawable, train)
        self.estimator_weights_ = fitted.weights
        if fitted.out_of_bag is not None:
            self.cluster_ = data.cluster
            self._keep_out_of_bag(fitted.out_of_bag, drawable, train)
        if settings.min_samples_leaf != "auto":
            warn_of_few_splits(fitted.trees, config, train)
        self._warn_of_open_gap()
        return self

    def apply(self, X: ArrayLike) -> NDArray[np.int64]:
        """The index of each row's leaf among each tree's nodes: shape (n_rows, n_estimators)."""
        rows = self._read_rows(X)
        return self._trees.apply(rows, self.n_jobs)

    @property
    def estimators_(self) -> tuple[Any, ...]:
        """The trees, as estimators that share the forest's arrays."""
        check_is_fitted(self)
        if "_views" not in self.__dict__:
            params = {name: getattr(self, name) for name in self._tree_class().get_params()}
            params["random_state"] = None
            if self.min_samples_leaf in ("auto", None):
                params["min_samples_leaf"] = self.min_samples_leaf_
            shared = {name: vars(self)[name] for name in _SHARED_WITH_TREES if name in vars(self)}
            views = [self._tree_class(**params) for _ in range(len(self._trees))]
            for index, tree in enumerate(views):
                tree.__dict__.update(shared)
                tree._keep(self._trees.select(index), self.envs_)
            self._views = tuple(views)
        return self._views

    @property
    def estimators_samples_(self) -> list[NDArray[np.int64]]:
        """The rows that each tree drew, with repeats, worked out anew from the trees' seeds."""
        check_is_fitted(self)
        saved: dict[str, Any] = self._bootstrap
        if "draws_per_row" in saved:  # fitted by maxrm.dask
            return samples_by_row(**saved)
        rows = np.arange(saved["n_rows"], dtype=np.int64)
        if saved["drawable"] is not None:
            rows = rows[np.unpackbits(saved["drawable"], count=len(rows)) > 0]
        cluster = saved["cluster"]
        bootstrap = Bootstrap(
            len(rows), cluster if cluster is None else np.array(cluster, np.int32)
        )
        return [
            np.repeat(rows, bootstrap.counts(seed, saved["n_draws"]))
            for seed in saved["seeds"].tolist()
        ]

    def _check_out_of_bag_use(
        self, settings: ForestSettings, train: TrainingData, config: TreeConfig
    ) -> None:
        if choices := settings.out_of_bag_choices():
            purpose = " and ".join(f"{name}={value!r}" for name, value in choices.items())
            warn_of_few_trees(self.n_estimators, train.n_clusters, config.n_draws, purpose)
        if choices or self.oob_score:
            self._check_out_of_bag_rows(train)

    def _keep_forest(self, trees: Trees, envs: NDArray[Any]) -> None:
        trees, self._columns = average_over_levels(trees, self._columns)
        self._keep(trees, envs)

    def _keep_leaf_size(self, config: TreeConfig) -> None:
        self.__dict__.pop("_views", None)
        self.min_samples_leaf_ = config.min_samples_leaf
        if isinstance(self.min_samples_leaf, Integral):  # the config caps it near the rows' number
            self.min_samples_leaf_ = int(self.min_samples_leaf)

    def _keep_draws(
        self, config: TreeConfig, seeds: Sequence[int], drawable: Mask, train: TrainingData
    ) -> None:
        self._keep_leaf_size(config)
        self._bootstrap = {
            "seeds": np.array(seeds, np.uint64),
            "n_draws": config.n_draws,
            "n_rows": len(drawable),
            "drawable": None if drawable.all() else np.packbits(drawable),
            "cluster": train.cluster,
        }

    def _keep_out_of_bag(self, result: OutOfBagResult, drawable: Mask, train: TrainingData) -> None:
        seen, prediction, self.oob_risks_ = result
        if not seen.all():
            warn(
                f"{np.count_nonzero(~seen)} of {len(seen)} rows were never out of bag, and are "
                "left out of the out-of-bag figures. Raise n_estimators.",
                FewTreesWarning,
            )
        by_row = np.full((len(drawable), *prediction.shape[1:]), np.nan)
        by_row[drawable] = self._as_output(prediction)
        setattr(self, self._out_of_bag_name, by_row)
        self.oob_score_ = np.nan
        if np.count_nonzero(seen) >= 2:
            metric = self.oob_score if callable(self.oob_score) else None
            y, weight = train.y[seen], scale_weights(train.weight)[seen]
            self.oob_score_ = self._rate(y, by_row[drawable][seen], weight, metric)

    def _tree_weights(self) -> Floats:
        return np.ascontiguousarray(self.estimator_weights_, np.float64)

    def _pack(self, state: State) -> None:
        super()._pack(state)
        state.pop("_views", None)

    def _unpack(self, state: State) -> None:
        super()._unpack(state)
        if "_trees" in state:
            check_weights(state.get("estimator_weights_"), len(state["_trees"]))
