"""What the package's estimators have in common."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar, cast

from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags

from maxrm._estimators.saving import pack_state, unpack_state

Fit = TypeVar("Fit", bound=Callable[..., Any])


class EnvRegressor(RegressorMixin, BaseEstimator):
    """A regressor whose ``fit`` takes ``env``, and asks for it under metadata routing."""

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"env": True}
    _has_trees: ClassVar[bool] = False

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return pack_state(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(unpack_state(state, has_trees=self._has_trees))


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
