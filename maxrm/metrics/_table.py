"""Columns with an entry for each environment, which print as a table."""

import math
from html import escape
from typing import Any, ClassVar

import numpy as np

_MAX_SHOWN = 50


class EnvTable(dict[str, list[Any]]):
    """A dict of columns, the worst environment first. A subclass says how a line is written."""

    _about_the_rest: ClassVar[str]  # describes the environments that are not shown

    def __repr__(self) -> str:
        lines = self._cells()
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        text = [
            "  ".join([label.ljust(widths[0]), *map(str.rjust, numbers, widths[1:])])
            for label, *numbers in lines
        ]
        return "\n".join(text + self._footer())

    def _repr_html_(self) -> str:
        def row(tag: str, cells: list[str]) -> str:
            return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

        head, *lines = self._cells()
        body = "".join(row("td", line) for line in lines)
        footer = "".join(f"<p>{line}</p>" for line in self._footer())
        return f"<table><thead>{row('th', head)}</thead><tbody>{body}</tbody></table>{footer}"

    def _write_figures(self, shown: dict[str, list[Any]]) -> list[tuple[str, list[str]]]:
        """The heading and the text of each column after the labels and the rows."""
        raise NotImplementedError

    def _cells(self) -> list[list[str]]:
        shown = {name: column[:_MAX_SHOWN] for name, column in self.items()}
        columns = [
            ("env", [*map(str, shown["env"])]),
            ("rows", [f"{count:,}" for count in shown["rows"]]),
            *self._write_figures(shown),
        ]
        return [*map(list, zip(*([heading, *text] for heading, text in columns), strict=True))]

    def _footer(self) -> list[str]:
        n_hidden = len(self["env"]) - _MAX_SHOWN
        return [f"and {n_hidden:,} more, {self._about_the_rest}"] if n_hidden > 0 else []


def write_intervals(lows: list[float], highs: list[float], style: str) -> list[str]:
    return [
        "unknown" if math.isnan(low) else f"{low:{style}} to {high:{style}}"
        for low, high in zip(lows, highs, strict=True)
    ]


def number_format(values: list[float]) -> str:
    """One number of decimals for all, which gives the middle value three digits or four."""
    sizes = [abs(value) for value in values if value and math.isfinite(value)]
    if not sizes:
        return ".3f"
    if min(sizes) < 1e-5 * max(sizes) or not 1e-4 <= np.median(sizes) < 1e9:
        return ".4g"
    power = math.floor(math.log10(np.median(sizes)))
    return f",.{max(0, 3 - power) if power >= 0 else 2 - power}f"
