"""What all the package's estimators have in common: reading inputs, scoring and being saved."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags, get_tags

from maxrm._data.checks.alignment import check_aligned
from maxrm._data.checks.targets import warn_of_lone_clusters
from maxrm._data.encode.columns import Columns
from maxrm._data.encode.level_values import LARGE_LEVEL
from maxrm._data.encode.ordering import order_categories
from maxrm._data.environments import Environments, read_environments
from maxrm._data.read.arrays import as_vector, as_weight
from maxrm._data.read.features import read_features
from maxrm._data.read.names import are_text
from maxrm._data.training import Expectations, TrainingData, read_training_data
from maxrm._risk.losses.squared import SquaredError
from maxrm._risk.named import number_loss
from maxrm._saving.format import Saved, State
from maxrm._utils.threads import shared_threads
from maxrm._utils.types import Floats, Mask
from maxrm._utils.warn import warn
from maxrm.exceptions import PooledScoreWarning

Fit = TypeVar("Fit", bound=Callable[..., Any])


class EnvEstimator(Saved, BaseEstimator):
    """An estimator whose ``fit`` takes ``env``. It is neither a regressor nor a classifier."""

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"env": True, "cluster": True}
    __metadata_request__score: ClassVar[dict[str, bool]] = {"env": True}
    _takes_nan: ClassVar[bool] = True
    _keeps_sparse: ClassVar[bool] = False  # else a sparse X is made dense
    _large_level: ClassVar[int] = LARGE_LEVEL  # a category's smaller levels are cross-fitted
    _columns: Columns

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _pack(self, state: State) -> None:
        super()._pack(state)
        if "_columns" in state:
            state["_columns"] = state["_columns"].pack()

    def _unpack(self, state: State) -> None:
        super()._unpack(state)
        if "_columns" in state:
            state["_columns"] = Columns.unpack(state["_columns"], state.get("n_features_in_"))

    def _is_robust(self) -> bool:
        """Whether the parameters ask for more than a plain, pooled model."""
        return True

    def _expectations(self) -> Expectations:
        return Expectations(
            model_name=type(self).__name__,
            categorical_features=getattr(self, "categorical_features", None),
            allow_nan=self._takes_nan,
            keep_sparse=self._keeps_sparse,
            overlap=bool(getattr(self, "overlap", False)),
            needs_env=self._is_robust(),
        )

    def _read_training_data(
        self, X: Any, y: Any, env: Any, sample_weight: Any, cluster: Any
    ) -> TrainingData:
        """Check the arguments of ``fit``, and record what the columns and the classes are."""
        inputs = read_training_data(self._expectations(), X, y, env, sample_weight, cluster)
        self._keep_columns(inputs.columns, inputs.names, inputs.data.X.shape[1])
        self._keep_classes(inputs.classes)
        return inputs.data

    def _keep_columns(self, columns: Columns, names: list[Any] | None, n_features: int) -> None:
        self._columns, self.n_features_in_ = columns, n_features
        if are_text(names):
            self.feature_names_in_ = np.array(names, object)

    def _keep_classes(self, classes: NDArray[Any] | None) -> None:
        if classes is not None:
            self.classes_, self.n_classes_ = classes, len(classes)

    def _order_categories(self, data: TrainingData, rows: Mask) -> TrainingData:
        """Put each category's levels in order, judging by these rows alone."""
        if self._columns.categories:
            names = getattr(self, "feature_names_in_", self._columns.labels)
            fill_gaps = not get_tags(self).input_tags.allow_nan
            self._columns = order_categories(
                data, self._columns, rows, names, fill_gaps=fill_gaps, large_level=self._large_level
            )
        return data

    def _rows_to_fit(self, data: TrainingData, rows: Mask) -> TrainingData:
        """These rows of the data, which alone decide the order of its categories' levels."""
        data = self._order_categories(data, rows)
        return data if rows.all() else data.take(rows)

    def _read_environments(self, env: Any, n_rows: int) -> Environments:
        return read_environments(env, n_rows, overlap=bool(getattr(self, "overlap", False)))

    def _check_out_of_bag_rows(self, data: TrainingData) -> None:
        """Warn of what would make figures on out-of-bag rows dishonest."""
        if data.cluster is not None:
            warn_of_lone_clusters(data.environments, data.cluster, data.weight)

    def _read_rows(self, X: Any) -> Any:
        """Check that the model is fitted, and turn X into the numbers that it was fitted on."""
        return read_features(self, X, allow_nan=self._takes_nan, keep_sparse=self._keeps_sparse)

    def _warn_of_scoring(self, X: Any, y: Any, sample_weight: Any, env: Any) -> None:
        """Warn of arguments with which ``score`` does not measure what the model is for."""
        check_aligned(X=X, y=y, env=env, sample_weight=sample_weight)
        if env is None and len(getattr(self, "envs_", ())) > 1 and self._is_robust():
            warn(
                "score got no env, so it pools the environments, and favours a plain model over a "
                "robust one. Call score(X, y, env=env). A search or a cross-validation "
                "passes env on after sklearn.set_config(enable_metadata_routing=True).",
                PooledScoreWarning,
            )


class EnvRegressor(RegressorMixin, EnvEstimator):
    """An `EnvEstimator` that predicts a number."""

    def score(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None, *, env: Any = None
    ) -> float:
        """The share of the loss that the model explains, or with ``env`` the worst environment's.

        This is the D² of the estimator's own loss: 1 less the mean loss over that of the best
        constant for all rows. Under the squared error it is R².

        Parameters
        ----------
        X : array-like or frame of shape (n_rows, n_features)
        y : array-like of shape (n_rows,)
        sample_weight : array-like of shape (n_rows,), optional
        env : array-like of shape (n_rows,), optional
            Each row's environment. They need not be those of ``fit``. Without it all rows are
            pooled, of which a model fitted to be robust warns.

        Returns
        -------
        float
            At most 1; higher is better.
        """
        self._warn_of_scoring(X, y, sample_weight, env)
        loss, prediction = number_loss(getattr(self, "risk", "mse")), self.predict(X)
        truth = as_vector(y, "y", len(prediction))
        weight = as_weight(sample_weight, len(truth))
        envs = self._read_environments(np.zeros(len(truth)) if env is None else env, len(truth))
        if not (rows := weight > 0).all():
            truth, prediction, weight = truth[rows], prediction[rows], weight[rows]
            envs = replace(envs, cell=envs.cell[rows])
        loss.check_range(truth)
        if type(loss) is SquaredError:  # The ratio is free of the unit, and so no square overflows.
            exponent = math.frexp(np.abs(truth).max())[1]
            truth, prediction = np.ldexp(truth, -exponent), np.ldexp(prediction, -exponent)
        worst = worst_env_mean(loss.row_losses(truth, prediction), envs, weight)
        if truth.min() == truth.max():  # as r2_score
            return float(worst == 0)
        constant = loss.inverse_link(np.full(len(truth), loss.best_constant(truth, weight)))
        return float(1 - worst / np.average(loss.row_losses(truth, constant), weights=weight))


def worst_env_mean(losses: Floats, envs: Environments, weight: Floats) -> float:
    """The highest weighted mean of the losses in any environment that has weight."""
    totals = envs.sum_rows(weight)
    return float(np.max(envs.sum_rows(weight * losses)[totals > 0] / totals[totals > 0]))


def atomic_fit(fit: Fit) -> Fit:
    """Make ``fit`` start without fitted attributes, and leave no trace if it does not finish.

    The snapshot is shallow, so ``fit`` must rebind attributes and not change them in place.
    """

    @functools.wraps(fit)
    def wrapper(self: Any, *args: Any, **kwargs: Any) -> Any:
        before = self.__dict__
        try:
            self.__dict__ = {name: value for name, value in before.items() if not _is_fitted(name)}
            with shared_threads():
                return fit(self, *args, **kwargs)
        except BaseException:
            self.__dict__ = before
            raise

    return cast(Fit, wrapper)


def _is_fitted(name: str) -> bool:
    return name.endswith("_") and not name.startswith("_")
