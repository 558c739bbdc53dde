"""A dict of columns that prints as a table, in a terminal and in a notebook."""

import math
from collections.abc import Iterable
from html import escape
from typing import Any

import numpy as np

Column = tuple[str, list[str]]  # the heading, and the text of each line


class Table(dict[str, Any]):
    """A subclass says what is written in the columns and under them."""

    def _write_columns(self) -> list[Column]:
        """The first column holds the labels."""
        raise NotImplementedError

    def _write_notes(self) -> list[str]:
        raise NotImplementedError

    def __repr__(self) -> str:
        lines = self._lines()
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        text = [
            "  ".join([label.ljust(widths[0]), *map(str.rjust, numbers, widths[1:])]).rstrip()
            for label, *numbers in lines
        ]
        return "\n".join(text + self._write_notes())

    def _repr_html_(self) -> str:
        def row(tag: str, cells: list[str]) -> str:
            return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

        head, *lines = self._lines()
        body = "".join(row("td", line) for line in lines)
        notes = "".join(f"<p>{escape(note)}</p>" for note in self._write_notes())
        # The classes keep a notebook from setting the text between two dollar signs as a formula.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            '<table style="text-align: right; white-space: nowrap; border-spacing: 1em 0.2em">'
            f"<thead>{row('th', head)}</thead><tbody>{body}</tbody></table>{notes}</div>"
        )

    def _lines(self) -> list[list[str]]:
        columns = ([heading, *text] for heading, text in self._write_columns())
        return [*map(list, zip(*columns, strict=True))]


def write_numbers(values: Iterable[float], style: str) -> list[str]:
    return ["" if math.isnan(value) else f"{value:{style}}" for value in values]


def write_ratios(ratios: Iterable[float]) -> list[str]:
    """As percentages, unless they are too large for that."""
    return [write_numbers([ratio], ".1%" if abs(ratio) < 100 else ".3g")[0] for ratio in ratios]


def write_intervals(lows: Iterable[float], highs: Iterable[float], style: str) -> list[str]:
    return [
        "unknown" if math.isnan(low + high) else f"{low:{style}} to {high:{style}}"
        for low, high in zip(lows, highs, strict=True)
    ]


def number_format(values: Iterable[float]) -> str:
    """One number of decimals for all, which gives the middle value three digits or four."""
    sizes = [abs(value) for value in values if value and math.isfinite(value)]
    if not sizes:
        return ".3f"
    if min(sizes) < 1e-5 * max(sizes) or not 1e-4 <= np.median(sizes) < 1e9:
        return ".4g"
    power = math.floor(math.log10(np.median(sizes)))
    return f",.{max(0, 3 - power) if power >= 0 else 2 - power}f"
