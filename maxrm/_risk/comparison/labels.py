"""The order and the text in which labels of environments and risks are shown to a reader."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from maxrm._data.environments import Environments
from maxrm._data.read.labels import label_list
from maxrm._risk.named import Regret, Risk
from maxrm._utils.types import Mask

_DIGITS = re.compile(r"([0-9]{1,100})")


def natural_order(environments: Environments, among: Mask | slice) -> NDArray[np.intp]:
    """The order of ``environments.labels[among]`` in which station2 precedes station10.

    Overlapping environments stay together by column, in the order of the table's columns.
    """
    grouping = np.zeros(len(environments.labels), np.intp)
    grouping[environments.env_of_cell] = np.arange(environments.env_of_cell.shape[1])
    labels = label_list(environments.labels[among])
    keys = [*zip(grouping[among].tolist(), map(_natural_key, labels), strict=True)]
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), np.intp)


def _natural_key(label: Any) -> Any:
    if isinstance(label, tuple):
        return tuple(map(_natural_key, label))
    if not isinstance(label, str):
        return label
    pieces = _DIGITS.split(label.casefold())  # text and digits by turns
    return [int(piece) if at % 2 else piece for at, piece in enumerate(pieces)]


def write_label(label: Any) -> str:
    """A label as one line of text. Line breaks and control characters are written as escapes."""
    if isinstance(label, tuple):
        return ", ".join(map(write_label, label))
    return re.sub(
        r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", lambda found: repr(found[0])[1:-1], str(label)
    )


def name_risk(risk: Risk) -> str:
    """Such as "mse", "Quantile(level=0.9)" or "poisson regret"."""
    if isinstance(risk, Regret):
        return "regret" if risk.risk in ("mse", "loss") else f"{name_risk(risk.risk)} regret"
    if isinstance(risk, str):
        return risk
    has_repr = type(risk).__repr__ is not object.__repr__
    return write_label(repr(risk) if has_repr else type(risk).__name__)
