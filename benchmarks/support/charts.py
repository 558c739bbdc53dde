"""Figures that several experiments draw."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from support.common import half_width


def panels(n_rows: int = 1, n_columns: int = 1, **options: Any) -> tuple[Figure, Any]:
    """A figure and its Axes, made without pyplot so that no display is needed."""
    size = options.pop("size", (2.5 + 4 * n_columns, 1.3 + 3.2 * n_rows))
    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.subplots(n_rows, n_columns, **options)


def draw_curves(ax: Axes, rows: pd.DataFrame, x: str, y: str) -> None:
    """Draw each method's mean of `y` against `x`, in a band of its 95% interval."""
    for method, group in rows.groupby("method", sort=False):
        samples = group.groupby(x)[y]
        mean, spread = samples.mean(), samples.agg(half_width)
        (line,) = ax.plot(mean.index, mean, marker="o", markersize=4, label=method)
        ax.fill_between(
            mean.index, mean - spread, mean + spread, color=line.get_color(), alpha=0.15, lw=0
        )
    ax.set(xlabel=x, ylabel=y, xticks=rows[x].unique())
    ax.legend()


def draw_bars(ax: Axes, table: pd.DataFrame, ylabel: str) -> None:
    """Draw a group of bars for each row of the table, with a bar for each column."""
    width = 0.8 / table.shape[1]
    for index, column in enumerate(table):
        left = [row - 0.4 + index * width for row in range(len(table))]
        ax.bar(left, table[column], width, align="edge", label=column)
    ax.set_xticks(range(len(table)), table.index)
    ax.set(xlabel=table.index.name, ylabel=ylabel)
    ax.legend()
