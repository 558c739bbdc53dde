"""A classifier's targets: from labels of any type to class numbers."""

import math
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import DataConversionWarning

from maxrm._data.checks.text_checks import warn_of_suspect_labels
from maxrm._data.read.labels import can_be_equal, encode_labels, label_list, name_envs
from maxrm._data.read.variants import match_labels
from maxrm._utils.types import Codes
from maxrm._utils.warn import warn
from maxrm.exceptions import IdentifierWarning

MAX_CLASSES = 1000
# Among fewer rows, it is no surprise if most have a class of their own.
_MIN_ROWS_TO_JUDGE = 50


def encode_classes(y: Any, n_rows: int) -> tuple[Codes, NDArray[Any]]:
    """Return each row's class and the sorted labels, so that ``labels[classes]`` is y."""
    if not hasattr(y, "__len__"):
        y = np.asarray(y)
    codes, labels = encode_labels(y, "y", n_rows)
    if len(getattr(y, "shape", ())) == 2:
        warn(
            "A column-vector y was passed when a 1d array was expected. Pass y.ravel().",
            DataConversionWarning,
        )
    check_classes(labels, n_rows)
    return codes, labels


def check_classes(labels: NDArray[Any], n_rows: int) -> None:
    """Refuse labels that are amounts, or too many."""
    _refuse_amounts(labels)
    if len(labels) > MAX_CLASSES:
        raise ValueError(
            f"y has {len(labels)} classes, more than the limit of {MAX_CLASSES}. If it holds "
            "amounts, use a regressor."
        )
    if n_rows >= _MIN_ROWS_TO_JUDGE and 2 * len(labels) > n_rows:
        warn(
            f"y has {len(labels)} classes in {n_rows} rows, too many to learn. If it holds "
            "amounts, use a regressor; otherwise merge the rare classes.",
            IdentifierWarning,
        )
    warn_of_suspect_labels(label_list(labels), "y")


def _refuse_amounts(labels: NDArray[Any]) -> None:
    if are_amounts(labels):
        raise ValueError(
            "Unknown label type: y is continuous, and a classifier needs classes. Use a regressor, "
            "or cut y into classes first."
        )


def are_amounts(labels: NDArray[Any]) -> bool:
    """Whether some label is a number that is not whole, be it a float, a decimal or a fraction."""
    if labels.dtype.kind in "fc":
        return not (np.isfinite(labels) & (labels == labels.round())).all()
    if labels.dtype.kind != "O" or not isinstance(labels[0], Number):
        return False
    return any(abs(label) == math.inf or label != int(label) for label in labels)


def match_classes(y: Any, classes: NDArray[Any], n_rows: int) -> tuple[Codes, Codes]:
    """Each row's place among the classes, or -1; and a code that also parts the unknown labels."""
    codes, labels = encode_labels(y, "y", n_rows)
    _refuse_amounts(labels)
    known, given = label_list(classes), label_list(labels)
    if not can_be_equal(known[0], given[0]):
        raise ValueError(
            f"y has labels such as {name_envs(labels[:1])}, but the model's classes are of another "
            f"type: {name_envs(classes)}."
        )
    return match_labels(given, known).take(codes), codes
