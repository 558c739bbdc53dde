"""The Axes, and the text around the data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox, ScaledTranslation

from maxrm._risk.comparison.labels import write_label

# For any text that holds a user's labels, in which Matplotlib would take $ to start a formula.
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}

_RISK_NAMES = {
    "mse": "MSE",
    "mae": "MAE",
    "nrw": "negative reward",
    "poisson": "Poisson deviance",
    "gamma": "gamma deviance",
    "log_loss": "log loss",
    "brier": "Brier score",
    "error": "error rate",
}
_MAX_CHARACTERS = 40  # of a label. Longer ones would leave the data no room.


def get_axes(ax: Axes | None, width: float = 8.0, height: float = 4.8) -> Axes:
    """The given Axes, or those of a new figure of that size in inches."""
    if ax is not None:
        return ax
    # Only now: pyplot chooses a backend, which a caller with Axes of their own may not want.
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(width, height), layout="constrained")[1]


def shorten(label: Any) -> str:
    """The label's text. A long one loses its middle, as labels often differ only at an end."""
    text, half = write_label(label), _MAX_CHARACTERS // 2
    return text if len(text) <= _MAX_CHARACTERS else f"{text[: half - 1]}\u2026{text[-half:]}"


def spell_out(risk_name: str) -> str:
    """From a risk's name in a table to its name on an axis."""
    loss = risk_name.removesuffix(" regret")
    name = _RISK_NAMES.get(loss, loss)
    return name if loss == risk_name else f"regret in {name}"


def add_legend(ax: Axes, entries: Sequence[tuple[Any, str]], **options: Any) -> None:
    """Put a legend of these artists and texts to the right of the Axes, where it hides nothing."""
    figure = ax.figure
    drawn = ax.get_tightbbox() or ax.bbox
    shift = ScaledTranslation((drawn.x1 - ax.bbox.x1) / figure.dpi, 0, figure.dpi_scale_trans)
    legend = ax.legend(
        [artist for artist, _ in entries],
        ["text"] * len(entries),  # set below, as Matplotlib may skip one that starts with _
        loc="upper left",
        bbox_to_anchor=(1, 1),
        bbox_transform=ax.transAxes + shift,
        frameon=False,
        **options,
    )
    for shown, (_, text) in zip(legend.get_texts(), entries, strict=True):
        shown.set(text=text, **AS_TEXT)
    if figure.get_layout_engine() is None:
        # Nothing else will make room, so take it from the Axes, as a colour bar does.
        taken = min((legend.get_window_extent().x1 - ax.bbox.x1) / ax.bbox.width, 0.6)
        _move(ax, ax.get_position().shrunk(1 - taken, 1))


def keep_labels_inside(ax: Axes) -> None:
    """On a figure without a layout engine, shrink the Axes until no tick label is cut off."""
    if ax.figure.get_layout_engine() is None:
        drawn, page, old = ax.get_tightbbox() or ax.bbox, ax.figure.bbox, ax.get_position()
        lacking = np.clip((page.p0 - drawn.p0) / page.size, 0, np.divide(old.size, 2))
        _move(ax, Bbox(np.array([old.p0 + lacking, old.p1])))


def _move(ax: Axes, position: Bbox) -> None:
    ax.set_position(position)
    ax.set_in_layout(True)  # so that a later tight_layout still arranges it
