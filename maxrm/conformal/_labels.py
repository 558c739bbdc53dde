"""Matching the environments of ``calibrate``, or of a prediction, with those that a model knows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from maxrm._data.environments import Environments
from maxrm._data.read.labels import can_be_equal, encode_labels, label_list, name_envs
from maxrm._data.read.variants import match_labels
from maxrm._utils.types import Codes


def find_labels(given: NDArray[Any], known: NDArray[Any], *, overlap: bool) -> Codes:
    """Each given label's place among the known ones, or -1."""
    return match_labels(_as_known(given, known, overlap=overlap), label_list(known))


def join_labels(
    given: Environments, known: NDArray[Any], *, overlap: bool
) -> tuple[Environments, Codes]:
    """The same rows among the labels of both, and each label's place among the known, or -1."""
    old, new = label_list(known), _as_known(given.labels, known, overlap=overlap)
    if not can_be_equal(old[0], new[0]):
        raise ValueError(
            f"env has labels such as {new[0]!r}, but those of fit are of another type: "
            f"{name_envs(known)}."
        )
    places = match_labels(new, old)
    unknown = np.flatnonzero(places < 0)
    both = old + [new[each] for each in unknown]
    places[unknown] = np.arange(len(old), len(both))
    if overlap and isinstance(old[0], tuple):  # they are in the order of their columns
        codes, labels = np.arange(len(both), dtype=np.int32), np.fromiter(both, object)
    else:
        codes, labels = encode_labels(both, "env", len(both))
    among_known = np.full(len(labels), -1, np.int32)
    among_known[codes[: len(old)]] = np.arange(len(old))
    return Environments(given.cell, codes[places][given.env_of_cell], labels), among_known


def _as_known(given: NDArray[Any], known: NDArray[Any], *, overlap: bool) -> list[Any]:
    """The labels; under overlap, with their columns checked and named as in ``fit``."""
    labels = label_list(given)
    if not overlap:
        return labels
    ours, theirs = _column_names(label_list(known)), _column_names(labels)
    if set(ours) == set(theirs):
        return labels
    if len(ours) == len(theirs) and [*range(len(ours))] in (ours, theirs):  # one was an array
        renamed = dict(zip(theirs, ours, strict=True))
        return [(renamed[column], value) for column, value in labels]
    raise ValueError(
        f"With overlap=True, env must have the columns that it had in fit: {ours or 'no table'}. "
        f"It has {theirs or 'no named columns'}."
    )


def _column_names(labels: list[Any]) -> list[Any]:
    return [*dict.fromkeys(label[0] for label in labels if isinstance(label, tuple))]
