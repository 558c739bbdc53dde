"""The saved state of an estimator, and its checks. docs/saving.md describes the format."""

from numbers import Integral
from typing import Any

import numpy as np

from maxrm._data.read.arrays import MAX_FEATURES
from maxrm._saving.labels import pack_labels, unpack_labels
from maxrm._saving.migrations import migrate
from maxrm.engine.criterion import Criterion

# Raise this whenever a released state changes, a new parameter included. Then add the step to
# migrations.py, and run tests/support/saved_models.py.
FORMAT_VERSION = 4

State = dict[str, Any]


class Saved:
    """A mixin for estimators whose state is versioned, and holds nothing but plain data.

    A class that keeps an object of the package's own extends `_pack` and `_unpack`.
    """

    def __getstate__(self) -> State:
        state: State = dict(super().__getstate__())  # type: ignore[call-overload]
        self._pack(state)
        pack_labels(state)
        return state | {"_format_version": FORMAT_VERSION}

    def __setstate__(self, state: State) -> None:
        state = dict(state)
        version = _check_version(state.pop("_format_version", None))
        try:
            self._migrate(state, version)
            unpack_labels(state)
            self._unpack(state)
        except ValueError as error:
            raise ValueError(f"The saved model is damaged: {error}.") from error
        super().__setstate__(state)  # type: ignore[misc]

    def _pack(self, state: State) -> None:
        """Turn the package's own objects in the state into plain data."""

    def _unpack(self, state: State) -> None:
        """The inverse of `_pack`. Raises ValueError, with a clause that says what is damaged."""

    def _migrate(self, state: State, version: int) -> None:
        """Bring a packed state of that version up to the present one."""
        migrate(type(self), state, version)


def read_n_features(state: State) -> int:
    n_features = state.get("n_features_in_")
    if not isinstance(n_features, Integral) or not 0 < int(n_features) <= MAX_FEATURES:
        raise ValueError(f"its number of features is {n_features!r}")
    return int(n_features)


def check_weights(weights: Any, count: int, part: str = "tree") -> None:
    """Raise ValueError unless these saved weights fit that many parts."""
    weights = np.asarray(weights)
    if weights.shape != (count,) or weights.dtype.kind != "f":
        raise ValueError(f"it does not have one weight for each {part}")
    if not np.isfinite(weights).all():
        raise ValueError(f"the weight of a {part} is not finite")


def pack_criterion(state: State) -> None:
    if _is_pickled_by_engine(state.get("criterion")):
        criterion = state.pop("criterion")
        state["_criterion"] = (type(criterion), dict(getattr(criterion, "__dict__", {})))


def unpack_criterion(state: State) -> None:
    if "_criterion" in state:
        state["criterion"] = _load_criterion(*state.pop("_criterion"))


def _check_version(version: Any) -> int:
    if type(version) is not int or version < 1:
        raise ValueError(f"The saved model is damaged: its format version is {version!r}.")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This model was saved in format version {version}, but this release of maxrm "
            f"reads versions up to {FORMAT_VERSION}. Upgrade maxrm to load it."
        )
    return version


def _is_pickled_by_engine(criterion: Any) -> bool:
    """Whether its pickle would name a function that Cython generated for a built-in class.

    No release can promise to keep such a name, and skops cannot load the state that goes with it.
    """
    if not isinstance(criterion, Criterion):
        return False
    rebuild = criterion.__reduce_ex__(2)[0]
    generated = getattr(rebuild, "__name__", "").startswith("__pyx_unpickle")
    return generated and rebuild.__module__ == Criterion.__module__


def _load_criterion(kind: Any, attributes: dict[str, Any]) -> Criterion:
    if not (isinstance(kind, type) and issubclass(kind, Criterion)):
        raise ValueError(f"{kind!r} is not a criterion")
    criterion = kind.__new__(kind)
    if attributes:
        vars(criterion).update(attributes)
    return criterion
