"""Each row's loss when a class is predicted."""

from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import check_array

from maxrm._data.read.classes import are_amounts
from maxrm._data.read.frames import as_frame
from maxrm._data.read.labels import can_be_equal, encode_labels, label_list
from maxrm._data.read.spelling import spell
from maxrm._data.read.variants import match_labels
from maxrm._utils.types import Codes, Floats

# As in scikit-learn's log_loss, so that one impossible row does not make a risk infinite.
_LEAST_PROBABILITY = np.finfo(np.float64).eps
# Loose enough for probabilities that were held as float32 or saved with a few decimals.
_SUM_TOLERANCE = 1e-3
_FLOAT_ROUNDING = 1e-6


class TrueClasses:
    """The rows' true labels, and the classes to which columns of probabilities belong."""

    def __init__(self, y_true: Any, classes: Any) -> None:
        self.codes, self.labels = _encode(y_true, "y_true")
        if are_amounts(np.fromiter(self.labels, object)):
            raise ValueError("y_true is continuous, but the risks for classes need class labels.")
        self.classes = self.labels
        if classes is not None:
            order, distinct = _encode(classes, "classes")
            if len(distinct) < len(order):
                raise ValueError("classes must not hold a label twice.")
            self.classes = [distinct[code] for code in order]
        elif isinstance(self.labels[0], bool):
            self.classes = [False, True]

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def values(self) -> Floats:
        """What a total counts: of two classes, the rows of the second. More have no total."""
        return self._if_two(self.columns() == 1)

    def judge(self, risk: str, y_pred: Any, name: str) -> tuple[Floats, Floats]:
        """Each row's loss, and what it adds to the predicted total."""
        if risk == "error" and not self._are_probabilities(y_pred):
            codes, labels = _encode(y_pred, name, len(self))
            is_wrong = self._positions_in(labels, name) != codes
            is_second = match_labels(labels, self.classes).take(codes) == 1
            return is_wrong.astype(np.float64), self._if_two(is_second)
        probabilities = self._as_probabilities(y_pred, name)
        return self._losses(risk, probabilities), self._if_two(probabilities[:, -1])

    def _if_two(self, values: NDArray[Any]) -> Floats:
        return values.astype(np.float64) if len(self.classes) == 2 else np.full(len(self), np.nan)

    def _losses(self, risk: str, probabilities: Floats) -> Floats:
        column = self.columns()
        if risk == "error":
            return (probabilities.argmax(axis=1) != column).astype(np.float64)
        is_true = column[:, None] == np.arange(len(self.classes))
        if risk == "brier":  # a label without a column has an error of 1 in the column it lacks
            return ((probabilities - is_true) ** 2).sum(axis=1) + (column < 0)
        of_truth = probabilities.sum(axis=1, where=is_true)
        return 0.0 - np.log(np.maximum(of_truth, _LEAST_PROBABILITY))  # 0.0, and never -0.0

    def columns(self) -> Codes:
        """Where each row's label stands among the classes, or -1."""
        return self._positions_in(self.classes, "classes")

    def _positions_in(self, others: list[Any], name: str) -> Codes:
        """Where each row's label stands among ``others``, or -1."""
        if not can_be_equal(self.labels[0], others[0]):
            raise ValueError(
                f"y_true has labels such as {self.labels[0]!r}, but {name} such as {others[0]!r}."
            )
        return match_labels(self.labels, others).take(self.codes)

    def _are_probabilities(self, y_pred: Any) -> bool:
        """Several columns are. One is if it holds floats that cannot be labels like the truth."""
        if isinstance(self.labels[0], tuple) and isinstance(y_pred, list | tuple):
            return False
        values = np.asarray(y_pred)
        if values.ndim == 2 and values.shape[1] > 1:
            return True
        if values.dtype.kind != "f":
            return False
        is_column_of_one_class = values.ndim == 2 and len(self.classes) == 1 and (values == 1).all()
        has_fractions = (values != np.floor(values)).any()
        return bool(
            is_column_of_one_class or has_fractions or not isinstance(self.labels[0], Number)
        )

    def _as_probabilities(self, y_pred: Any, name: str) -> Floats:
        try:
            given: Floats = check_array(y_pred, dtype=np.float64, ensure_2d=False, input_name=name)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"{name} must hold probabilities, as predict_proba gives them: {error}"
            ) from error
        if len(given) != len(self):
            raise ValueError(f"{name} has {len(given)} rows, but y_true has {len(self)}.")
        if given.min() < -_FLOAT_ROUNDING or given.max() > 1 + _FLOAT_ROUNDING:
            raise ValueError(
                f"{name} must hold probabilities, as predict_proba gives them, but its values "
                f"run from {given.min():g} to {given.max():g}."
            )
        given = given.clip(0, 1)
        if given.ndim == 1 or (given.shape[1] == 1 and not self._is_sure_of_one_class(given)):
            given = np.column_stack([1 - given, given])
        if given.shape[1] != len(self.classes):
            raise ValueError(
                f"{name} has probabilities of {given.shape[1]} classes, but "
                f"{'y_true' if self.classes is self.labels else 'classes'} has "
                f"{len(self.classes)}. Pass all of predict_proba's columns, and name them with "
                "classes=model.classes_."
            )
        wrong = np.abs(given.sum(axis=1) - 1) > _SUM_TOLERANCE
        if wrong.any():
            raise ValueError(
                f"The probabilities in row {wrong.argmax()} of {name} add up to "
                f"{given[wrong.argmax()].sum():g}, not to 1."
            )
        return given[:, self._columns_by_name(y_pred)]

    def _columns_by_name(self, y_pred: Any) -> Codes | slice:
        """Each class's column, if a frame names its columns after them; else all as they stand."""
        frame, wanted = as_frame(y_pred), [*map(spell, self.classes)]
        names = [] if frame is None else [*map(spell, frame.columns)]
        found = match_labels(wanted, names)
        # A frame made from an array numbers its columns from 0, which names nothing.
        is_numbered = names == [*map(str, range(len(names)))]
        return slice(None) if is_numbered or sorted(found) != [*range(len(wanted))] else found

    def _is_sure_of_one_class(self, column: Floats) -> bool:
        """Whether this is what ``predict_proba`` gives after a fit to a single class."""
        return len(self.classes) == 1 and bool(column.min() >= 1 - _SUM_TOLERANCE)


def _encode(values: Any, name: str, n_rows: int | None = None) -> tuple[Codes, list[Any]]:
    if not hasattr(values, "__len__") or not len(values):
        raise ValueError(f"{name} must hold one or more labels, got {values!r}.")
    codes, labels = encode_labels(values, name, len(values) if n_rows is None else n_rows)
    return codes, label_list(labels)
