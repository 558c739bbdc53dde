"""What all the package's estimators have in common: reading inputs, scoring and being saved."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar, cast

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags

from maxrm._estimators.saving import Saved
from maxrm._inputs.training import (
    TrainingData,
    check_predict_data,
    check_training_data,
    read_numbers,
)
from maxrm._utils.types import Floats, Mask

Fit = TypeVar("Fit", bound=Callable[..., Any])


class EnvEstimator(Saved, BaseEstimator):
    """An estimator whose ``fit`` takes ``env``. It is neither a regressor nor a classifier."""

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"env": True, "cluster": True}
    __metadata_request__score: ClassVar[dict[str, bool]] = {"env": False}
    _new_in_format: ClassVar[dict[int, dict[str, Any]]] = {2: {"categorical_features": None}}
    _takes_nan: ClassVar[bool] = True

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _parameters(self) -> dict[str, Any]:
        """The parameters, with those that a subclass written for an earlier release lacks."""
        newer = self._added_since(1).items()
        given: dict[str, Any] = self.get_params(deep=False)
        return {name: getattr(self, name, default) for name, default in newer} | given

    def _is_robust(self) -> bool:
        """Whether the parameters ask for more than a plain, pooled model."""
        return True

    def _encode_targets(self, y: Any, n_rows: int) -> tuple[Floats, int]:
        """Check y. Return it as the engine takes it, and its number of classes."""
        raise NotImplementedError

    def _read_training_data(
        self, X: Any, y: Any, env: Any, sample_weight: Any, cluster: Any
    ) -> TrainingData:
        """Check the arguments of ``fit``, and record what the columns are."""
        return check_training_data(
            self,
            X,
            y,
            env,
            sample_weight,
            allow_nan=self._takes_nan,
            warn_without_env=self._is_robust(),
            encode_targets=self._encode_targets,
        )

    def _order_categories(self, data: TrainingData, rows: Mask) -> TrainingData:
        """Put each category's levels in order, judging by these rows alone."""
        return data

    def _check_out_of_bag_rows(self, data: TrainingData) -> None:
        """Warn of what would make figures on out-of-bag rows dishonest."""

    def _read_rows(self, X: Any) -> Floats:
        """Check that the model is fitted, and turn X into the numbers that it was fitted on."""
        return check_predict_data(self, X, allow_nan=self._takes_nan)


class EnvRegressor(RegressorMixin, EnvEstimator):
    """An `EnvEstimator` that predicts a number."""

    def _encode_targets(self, y: Any, n_rows: int) -> tuple[Floats, int]:
        return read_numbers(y, n_rows)

    def score(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None, *, env: Any = None
    ) -> float:
        """R², of the worst environment if ``env`` is given."""
        return super().score(X, y, sample_weight)


def atomic_fit(fit: Fit) -> Fit:
    """Make ``fit`` start without fitted attributes, and leave no trace if it does not finish.

    The snapshot is shallow, so ``fit`` must rebind attributes and not change them in place.
    """

    @functools.wraps(fit)
    def wrapper(self: Any, *args: Any, **kwargs: Any) -> Any:
        before = self.__dict__
        try:
            self.__dict__ = {name: value for name, value in before.items() if not _is_fitted(name)}
            return fit(self, *args, **kwargs)
        except BaseException:
            self.__dict__ = before
            raise

    return cast(Fit, wrapper)


def _is_fitted(name: str) -> bool:
    return name.endswith("_") and not name.startswith("_")
