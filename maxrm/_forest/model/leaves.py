"""What fitted leaves predict: a number, class probabilities, or a linear function.

The leaves of all trees are in one sequence, in the order of their nodes. Making any of these
checks its arrays, raising ValueError if they are unsound.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from maxrm._data.covariates import MAX_COVARIATES, Covariates
from maxrm._risk.losses.classes import ClassLoss
from maxrm._utils.arrays import Arrays, Fields, read_arrays, starts_of
from maxrm._utils.types import Floats
from maxrm.engine.leaves import ClassAdder, ConstantAdder, LinearAdder
from maxrm.engine.prediction import LeafAdder
from maxrm.engine.records import TreeConfig


class Leaves:
    """The base of all kinds of leaf. ``arrays`` holds what is saved of them beside the nodes."""

    FIELDS: ClassVar[Fields] = {}
    shape: tuple[int, ...] = ()  # of one row's prediction

    def __init__(self, arrays: Mapping[str, Any], n_features: int) -> None:
        self.arrays = read_arrays(arrays, self.FIELDS)
        for name, array in self.arrays.items():
            if not np.isfinite(array).all():
                raise ValueError(f"{name!r} is not finite")

    def adder(self, X: Floats) -> LeafAdder:
        """What adds up these leaves' predictions for the rows of X."""
        raise NotImplementedError

    def select(self, first: int, end: int) -> Arrays:
        """The arrays for a run of the leaves."""
        return {}


class ConstantLeaves(Leaves):
    """Leaves that predict their nodes' ``value``."""

    def __init__(self, arrays: Mapping[str, Any], n_features: int) -> None:
        super().__init__(arrays, n_features)
        self._child, self._value = arrays["child"], arrays["value"]

    def adder(self, X: Floats) -> LeafAdder:
        return ConstantAdder(self._value[self._child < 0])


class ClassLeaves(Leaves):
    """Leaves that list the classes which they hold, each with its probability."""

    FIELDS: ClassVar[Fields] = {
        "n_labels": (np.int32, 1),  # by leaf: how many entries of the next two it has
        "label": (np.int32, 1),
        "probability": (np.float64, 1),
        "floor": (np.float64, 1),  # by class, as in `ClassLoss`
    }

    def __init__(self, arrays: Mapping[str, Any], n_features: int) -> None:
        super().__init__(arrays, n_features)
        n_labels, self.label, self.probability, self.floor = self.arrays.values()
        self.first_slot, self.shape = starts_of(n_labels), self.floor.shape
        if len(n_labels) != np.count_nonzero(arrays["child"] < 0) or n_labels.min() < 1:
            raise ValueError("a leaf has no classes")
        if not self.first_slot[-1] == len(self.label) == len(self.probability):
            raise ValueError("the arrays of the leaves differ in length")
        if self.label.min() < 0 or self.label.max() >= len(self.floor):
            raise ValueError("a leaf has a class index out of range")
        if self.probability.min() < 0 or self.floor.min() < 0 or self.floor.sum() >= 1:
            raise ValueError("a probability is out of range")

    def adder(self, X: Floats) -> LeafAdder:
        return ClassAdder(self.first_slot, self.label, self.probability, len(self.floor))

    def select(self, first: int, end: int) -> Arrays:
        slots = slice(self.first_slot[first], self.first_slot[end])
        return self.arrays | {
            "n_labels": self.arrays["n_labels"][first:end],
            "label": self.label[slots],
            "probability": self.probability[slots],
        }


class LinearLeaves(Leaves):
    """Leaves that predict a linear function of the covariates, each held within its limits."""

    FIELDS: ClassVar[Fields] = {
        "coefficients": (np.float64, 2),  # by leaf: the intercept, then the slopes
        "limits": (np.float64, 3),  # by leaf: the least covariates, then the greatest
        "regressor_features": (np.int64, 1),  # these five are the `Covariates`, as saved
        "regressor_size": (np.float64, 1),
        "regressor_centre": (np.float64, 1),
        "regressor_spread": (np.float64, 1),
        "regressor_reach": (np.float64, 1),
    }

    def __init__(self, arrays: Mapping[str, Any], n_features: int) -> None:
        super().__init__(arrays, n_features)
        self.coefficients, self.limits, *by_covariate = self.arrays.values()
        self.covariates = features, size, _, spread, reach = Covariates(*by_covariate)
        n_leaves, n = np.count_nonzero(arrays["child"] < 0), len(features)
        if self.coefficients.shape != (n_leaves, 1 + n) or self.limits.shape != (n_leaves, 2, n):
            raise ValueError("the arrays of the leaves differ in length")
        if n > MAX_COVARIATES or {len(each) for each in by_covariate} != {n}:
            raise ValueError("the arrays of the covariates differ in length")
        has_scales = (size > 0) & (spread > 0) & (reach >= 0)
        if not np.all((features >= 0) & (features < n_features) & has_scales):
            raise ValueError("a covariate has a feature index or a scale out of range")

    def adder(self, X: Floats) -> LeafAdder:
        return LinearAdder(self.coefficients, self.limits, self.covariates.standardise(X))

    def select(self, first: int, end: int) -> Arrays:
        return self.arrays | {
            "coefficients": self.coefficients[first:end],
            "limits": self.limits[first:end],
        }


def read_leaves(arrays: Mapping[str, Any], n_features: int) -> Leaves:
    """The kind of leaves whose arrays are among these."""
    for kind in (ClassLeaves, LinearLeaves):
        if kind.FIELDS.keys() & arrays.keys():
            return kind(arrays, n_features)
    return ConstantLeaves(arrays, n_features)


def arrays_of_all_leaves(config: TreeConfig) -> Arrays:
    """The arrays that do not belong to any one tree."""
    if isinstance(config.loss, ClassLoss):
        return {"floor": config.loss.floor}
    if config.covariates is not None:
        return {f"regressor_{name}": array for name, array in config.covariates._asdict().items()}
    return {}
