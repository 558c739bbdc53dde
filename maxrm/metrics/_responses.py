"""Each row's loss when a number is predicted."""

from typing import Any

import numpy as np

from maxrm._data.read.arrays import as_vector
from maxrm._risk.named import number_loss
from maxrm._utils.types import Floats, Mask
from maxrm.metrics._measure import CLASS_RISKS, Measure

# Whole numbers may be classes if there are at most so many, and each recurs so often on average.
_MOST_CLASSES = 100
_ROWS_PER_CLASS = 4
_ROUNDING = 1e-9  # a loss may fall below 0 by this part of the largest


class TrueResponses:
    """The rows' true values. Only the ``kept`` rows need to be in the range of the loss."""

    def __init__(self, y_true: Any, measure: Measure) -> None:
        self._measure, self._loss = measure, number_loss(measure.loss)
        self.values = self._read(y_true, "y_true", None)

    def __len__(self) -> int:
        return len(self.values)

    def judge(self, y_pred: Any, name: str, kept: Mask) -> tuple[Floats, Floats]:
        """Each row's loss, which is 0 unless it is kept, and its prediction."""
        predicted = self._read(y_pred, name, len(self))
        truth, guess = self.values[kept], predicted[kept]
        if not self._measure.names_its_loss:
            self._refuse_classes(truth, guess, name)
        try:
            self._loss.check_range(truth)
        except ValueError as error:
            raise ValueError(f"y_true is out of the range of the loss: {error}") from None
        if self._loss.link_name == "log" and guess.min() <= 0:
            raise ValueError(
                f"The risk {self._measure.name} needs predictions above 0, but {name} goes down to "
                f"{guess.min():g}. Fit the model under that loss, or clip its predictions."
            )
        losses = np.zeros(len(self))
        losses[kept] = self._checked(self._loss.row_losses(truth, guess), len(truth))
        return losses, predicted

    def _read(self, values: Any, name: str, n_rows: int | None) -> Floats:
        try:
            return as_vector(values, name, n_rows)
        except ValueError as error:
            error.add_note(
                f"The risk {self._measure.name} is for numbers. For classes choose from "
                f"{CLASS_RISKS}, or a Regret of one."
            )
            raise

    def _checked(self, losses: Any, n_rows: int) -> Floats:
        """A user's own loss may return anything."""
        losses, method = np.asarray(losses, np.float64), f"{type(self._loss).__name__}.row_losses"
        if losses.shape != (n_rows,):
            raise ValueError(
                f"{method} must return a loss for each of {n_rows} rows, got shape {losses.shape}."
            )
        if not losses.min() >= -_ROUNDING * abs(losses.max()):
            raise ValueError(f"{method} returned {losses.min():g}, but a loss is 0 or more.")
        return losses

    def _refuse_classes(self, truth: Floats, guess: Floats, name: str) -> None:
        """The squared error is only the default. Do not apply it to what a classifier predicts."""
        is_regret = self._measure.offsets is not None
        if _are_labels(truth, guess):
            kind, risks = "class labels", ["error"]
        elif _are_probabilities(truth, guess) and (is_regret or not np.isin(truth, (0, 1)).all()):
            kind, risks = "probabilities", ["log_loss", "brier"]
        else:
            return
        form = "Regret({!r})" if is_regret else "{!r}"
        raise ValueError(
            f"{name} looks like a classifier's {kind}, so the loss must be named. Pass "
            f"risk={' or '.join(map(form.format, risks))}; or risk={form.format('mse')} if these "
            "are amounts."
        )


def _are_labels(truth: Floats, guess: Floats) -> bool:
    if guess.min() == guess.max() or not (_are_whole(guess) and _are_whole(truth)):
        return False
    return len(np.union1d(truth, guess)) <= min(_MOST_CLASSES, len(truth) / _ROWS_PER_CLASS)


def _are_probabilities(truth: Floats, guess: Floats) -> bool:
    if guess.min() < 0 or guess.max() > 1 or _are_whole(guess) or not _are_whole(truth):
        return False
    return len(np.unique(truth)) == 2 <= len(truth) / _ROWS_PER_CLASS


def _are_whole(values: Floats) -> bool:
    return bool((values == np.floor(values)).all())
