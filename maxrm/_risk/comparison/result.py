"""The table that compares models."""

from collections.abc import Mapping
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import NDArray

from maxrm._data.read.labels import label_list
from maxrm._risk.comparison.labels import write_label
from maxrm._risk.comparison.table import (
    Column,
    Table,
    number_format,
    write_intervals,
    write_numbers,
    write_ratios,
)

_MAX_SHOWN = 100  # environments
_ARRAYS = ("envs", "rows", "risks", "low", "high", "total_ratios")


class Comparison(Table):
    """Models' risks side by side: the result of :func:`compare`, and a model's ``tradeoff_``.

    It is a dict of columns that cannot be changed. It prints as a table in a terminal or a
    notebook, and ``pandas.DataFrame(comparison)`` or ``polars.DataFrame(comparison)`` is a frame.
    There is a line for each environment, in natural order, then the worst and the pooled.

    - ``env``: the label, or ``"worst"`` or ``"pooled"``. On the line ``"worst"``, each model has
      the figures of its own worst environment.
    - ``rows``: the number of rows that have weight; for ``"worst"``, by the first model.
    - ``NAME risk``: the risk of the model of that name.
    - ``NAME difference``, ``NAME low``, ``NAME high``: for each later model, its risk less the
      first's, and the 95% interval of that. The interval is NaN for a single row or cluster.
    - ``NAME total_ratio``: the predicted total over the actual one, or NaN if there is none.

    Attributes
    ----------
    names : list of str
        The models, the baseline first.
    envs : list
        The labels of the environments.
    risks : dict
        By name, a dict of the model's risks by label.
    worst, pooled : dict
        By name, the model's risk in its worst environment, and over all rows.
    worst_env : dict
        By name, the label of the model's worst environment.
    risk : str
        What the risks measure, such as ``"mse"``.
    summary : str
        A sentence that is shown under the table. It may be empty.

    Examples
    --------
    >>> from maxrm.metrics import compare
    >>> predictions = {"old": [1, 1, 1, 4], "new": [1, 1, 3, 4]}
    >>> comparison = compare([1, 2, 3, 4], predictions, env=["a", "a", "b", "b"])
    >>> comparison.worst, comparison.worst_env
    ({'old': 2.0, 'new': 0.5}, {'old': 'b', 'new': 'a'})
    >>> comparison["new difference"].tolist()
    [0.0, -2.0, -1.5, -1.0]
    """

    __module__ = "maxrm.metrics"  # pickles name the class by its public path

    _state: dict[str, Any]

    def __init__(self, *, names: list[str], risk: str, summary: str, **arrays: Any) -> None:
        """``envs`` is by environment, ``rows`` by line, and the other arrays by model and line."""
        state: dict[str, Any] = {key: _read_only(np.array(arrays[key])) for key in _ARRAYS}
        vars(self)["_state"] = state | {"names": tuple(names), "risk": risk, "summary": summary}
        lines = np.fromiter([*self.envs, "worst", "pooled"], object)
        columns = {"env": _read_only(lines), "rows": state["rows"]}
        for index, (name, risks) in enumerate(zip(names, state["risks"], strict=True)):
            columns[f"{name} risk"] = risks
            if index:
                with np.errstate(invalid="ignore"):
                    columns[f"{name} difference"] = _read_only(risks - state["risks"][0])
                columns[f"{name} low"] = state["low"][index]
                columns[f"{name} high"] = state["high"][index]
        for name, ratios in zip(names, state["total_ratios"], strict=True):
            columns[f"{name} total_ratio"] = ratios
        super().__init__(columns)

    @property
    def names(self) -> list[str]:
        return list(self._state["names"])

    @property
    def envs(self) -> list[Any]:
        return label_list(self._state["envs"])

    @property
    def risks(self) -> dict[str, dict[Any, float]]:
        by_model, envs = self._state["risks"][:, :-2].tolist(), self.envs
        return self._by_name([dict(zip(envs, risks, strict=True)) for risks in by_model])

    @property
    def worst(self) -> dict[str, float]:
        return self._by_name(self._state["risks"][:, -2].tolist())

    @property
    def pooled(self) -> dict[str, float]:
        return self._by_name(self._state["risks"][:, -1].tolist())

    @property
    def worst_env(self) -> dict[str, Any]:
        worst = self._state["risks"][:, :-2].argmax(axis=1)
        return self._by_name(label_list(self._state["envs"][worst]))

    @property
    def risk(self) -> str:
        return str(self._state["risk"])

    @property
    def summary(self) -> str:
        return str(self._state["summary"])

    def with_summary(self, summary: str) -> Self:
        """Return a copy that has this sentence under its table."""
        return self.unpack(self._state | {"summary": summary})

    def pack(self) -> dict[str, Any]:
        """Return the contents as a dict of strings, lists and arrays, which skops can save."""
        arrays = {key: self._state[key].copy() for key in _ARRAYS}
        return self._state | arrays | {"names": self.names}

    @classmethod
    def unpack(cls, state: Mapping[str, Any]) -> Self:
        """Return the comparison whose :meth:`pack` gave ``state``."""
        return cls(**state)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).unpack, (self.pack(),)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Comparison)
            and all(getattr(self, key) == getattr(other, key) for key in ("names", "envs"))
            and (self.risk, self.summary) == (other.risk, other.summary)
            and all(np.array_equal(self[key], other[key], equal_nan=True) for key in [*self][1:])
        )

    def __ne__(self, other: object) -> bool:
        return not self == other

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("A Comparison cannot be changed. Make a frame of it, and change that.")

    __setitem__ = __delitem__ = __ior__ = __setattr__ = __delattr__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def _by_name(self, values: list[Any]) -> dict[str, Any]:
        return dict(zip(self.names, values, strict=True))

    def _write_columns(self) -> list[Column]:
        risks = self._state["risks"]
        n_envs = risks.shape[1] - 2
        highest = np.argsort(-risks[:, :-2].max(axis=0), kind="stable")[:_MAX_SHOWN]
        lines = np.union1d(highest, [*risks[:, :-2].argmax(axis=1), n_envs, n_envs + 1])
        shown = {key: column[lines] for key, column in self.items()}
        style, sizes = number_format(risks[:, lines].flat), write_numbers(shown["rows"], ",")
        if len({*self.worst_env.values()}) > 1:
            sizes[-2] = ""
        columns = [("env", [*map(write_label, shown["env"])]), ("rows", sizes)]
        for index, name in enumerate(self.names):
            columns.append((write_label(name), write_numbers(shown[f"{name} risk"], style)))
            if index:
                ends = shown[f"{name} low"], shown[f"{name} high"]
                columns += [
                    ("difference", write_numbers(shown[f"{name} difference"], f"+{style}")),
                    ("95% interval", write_intervals(*ends, f"+{style}")),
                ]
        return columns + [
            (f"{write_label(name)} total", write_ratios(shown[f"{name} total_ratio"]))
            for name in self.names
            if self._has_totals()
        ]

    def _write_notes(self) -> list[str]:
        key = f"The risk is {self.risk}."
        if len(self.names) > 1:
            key += f" Differences are from {write_label(self.names[0])}."
        if self._has_totals():
            key += " Totals are predicted over actual."
        if (n_envs := len(self.envs)) > _MAX_SHOWN:
            key += f" Of {n_envs:,} environments, those with the highest risks are shown."
        return [key, self.summary] if self.summary else [key]

    def _has_totals(self) -> bool:
        return not np.isnan(self._state["total_ratios"]).all()


def _read_only(values: NDArray[Any]) -> NDArray[Any]:
    values.flags.writeable = False
    return values
