"""The table of a report, which lists the worst environment first."""

from typing import Any, ClassVar

from maxrm._risk.comparison.labels import write_label
from maxrm._risk.comparison.table import Column, Table

_MAX_SHOWN = 50  # environments


class Ranking(Table):
    """Lists with an entry for each environment. A subclass says how the figures are written."""

    _about_the_rest: ClassVar[str]  # describes the environments that are not shown

    pooled: dict[str, Any] | None = None  # the figures of all rows, for the last line

    def _write_figures(self, shown: dict[str, list[Any]]) -> list[Column]:
        """The columns after the labels and the rows."""
        raise NotImplementedError

    def _write_columns(self) -> list[Column]:
        shown = {name: column[:_MAX_SHOWN] for name, column in self.items()}
        if self.pooled is not None:
            last_line = {"env": "pooled", **self.pooled}
            shown = {name: [*shown[name], value] for name, value in last_line.items()}
        return [
            ("env", [*map(write_label, shown["env"])]),
            ("rows", [f"{count:,}" for count in shown["rows"]]),
            *self._write_figures(shown),
        ]

    def _write_notes(self) -> list[str]:
        n_hidden = len(self["env"]) - _MAX_SHOWN
        return [f"and {n_hidden:,} more, {self._about_the_rest}"] if n_hidden > 0 else []
