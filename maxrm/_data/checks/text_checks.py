"""Catch text that should not be taken at its word: numbers, dates, gaps and slips of typing."""

import math
import re
from collections import Counter
from typing import Any

import numpy as np

from maxrm._data.read.factors import Factor
from maxrm._data.read.frames import TEXT
from maxrm._data.read.spelling import as_number, fold, meaning, quote, spell
from maxrm._utils.warn import warn
from maxrm.exceptions import NumbersAsTextWarning, SuspectLabelsWarning

# A column is refused if so many of its rows or values spell numbers or dates, and gets a warning
# if the lower share does.
_SURE_SHARE = 0.9
_LIKELY_SHARE = 0.5
_MAX_EXAMINED = 2000  # values; a column with more is judged by as many of its rows
_MAX_COMPARED = 50_000  # more labels than this are a machine's, and free of slips of typing
# A few values lose nothing as levels, be they "36 months" and "60 months", or "1", "2" and "3+".
_MANY_VALUES = 20
_ALWAYS_FEW = 4  # between the two, they are few if at most the square root of the rows
# What is left of a missing value once a column is converted to text. "NA" and "none" are not
# here, being North America and a kind of treatment; among features, "None" is a common level too.
_LOST_VALUES = frozenset({"nan", "NaN", "NAN", "<NA>", "NaT"})
_LOST_LABELS = _LOST_VALUES | {"", "?", "None", "null", "NULL", "N/A", "n/a", "#N/A"}

_PLAIN_WHOLE = re.compile(r"[-+]?\d+(?:\.0)?|true|false")
_IF_CODES = "If the values are codes, such as postcodes, list the column in categorical_features."


def check_is_text(factor: Factor, name: str) -> None:
    """Refuse a column of numbers or dates saved as text; if it only may be one, warn."""
    if len(factor.values) > _MAX_EXAMINED:
        present = factor.codes[factor.codes >= 0]
        codes, counts = np.unique(present[:: len(present) // _MAX_EXAMINED], return_counts=True)
    else:
        codes, counts = np.arange(len(factor.values)), factor.counts()
    n_values: Counter[str] = Counter()
    n_rows: Counter[str] = Counter()
    for code, count in zip(codes.tolist(), counts.tolist(), strict=True):
        kind = _meaning(factor.values[code])
        if kind != "gap":
            n_values[kind] += 1
            n_rows[kind] += count

    for kind in sorted(n_values.keys() - {"text"}):
        share = max(n_values[kind] / n_values.total(), n_rows[kind] / n_rows.total())
        if share <= _LIKELY_SHARE or (kind.startswith("in ") and n_values[kind] < _MANY_VALUES):
            continue
        are_few = kind == "number" and _are_few(n_values[kind], n_rows[kind])
        # Among fractions, amounts of money and the like, new rows may well bring new values.
        if are_few and all(map(_is_whole_or_no_number, factor.values)):
            return
        message = _describe_times(factor, name) if kind == "time" else _describe(factor, name)
        if share >= _SURE_SHARE and not factor.is_declared and not are_few:
            raise ValueError(message)
        warn(f"{message} As it is, it is taken as a category.", NumbersAsTextWarning)
        return


def refusal_of_text(factor: Factor, name: str) -> ValueError:
    """The error for text in a column that held numbers in ``fit``."""
    is_text = [isinstance(value, TEXT) or as_number(value) is None for value in factor.values]
    blockers = _blockers(factor)
    return ValueError(
        f"{name} held numbers in fit, but now holds text, such as "
        f"{factor.first(blockers if any(blockers) else is_text)}. Convert it to numbers, with NaN "
        "for gaps. If the values are codes, fit again with the column in categorical_features."
    )


def warn_of_suspect_labels(labels: list[Any], name: str, *, is_feature: bool = False) -> None:
    """Name labels that differ only in case or padding, and those that spell a missing value."""
    if len(labels) > _MAX_COMPARED:
        return
    markers = _LOST_VALUES if is_feature else _LOST_LABELS
    lost = sorted(label for label in labels if _spells_one_of(label, markers))
    sentences = []
    if lost:
        remedy = "put None or NaN in their place" if is_feature else "drop or relabel those rows"
        sentences.append(
            f"{name} has text that looks like a missing value, and yet counts as a label: "
            f"{quote(lost)}. If it marks gaps, {remedy}."
        )
    if sentences:
        warn(" ".join(sentences), SuspectLabelsWarning)


def _are_few(n_values: int, n_rows: int) -> bool:
    most = min(max(math.isqrt(n_rows), _ALWAYS_FEW), _MANY_VALUES - 1)
    return n_values <= most and n_values < n_rows


def _is_whole_or_no_number(value: Any) -> bool:
    """Whether it is no number, or a plain whole one: "1.200" may be spelt by a German."""
    return _meaning(value) != "number" or bool(_PLAIN_WHOLE.fullmatch(fold(spell(value))))


def _spells_one_of(label: Any, markers: frozenset[str]) -> bool:
    if isinstance(label, tuple):
        return any(_spells_one_of(part, markers) for part in label)
    return isinstance(label, TEXT) and spell(label).strip() in markers


def _meaning(value: Any) -> str:
    return "number" if isinstance(value, bool | np.bool_) else meaning(spell(value))


def _blockers(factor: Factor) -> list[bool]:
    """Mark the values that are no plain numbers, and so are likely why the column is text."""
    return [as_number(spell(value)) is None for value in factor.values]


def _describe(factor: Factor, name: str) -> str:
    found = factor.first(fold(spell(value)) != "" for value in factor.values)
    blockers = _blockers(factor)
    if any(blockers) and (blocker := factor.first(blockers)) != found:
        found = f"{found}; the first that is not a plain number is {blocker}"
    return (
        f"{name} holds numbers saved as text, starting with {found}. Convert it to numbers, with "
        f"NaN for gaps: pandas.read_csv has na_values, decimal and thousands for this. {_IF_CODES}"
    )


def _describe_times(factor: Factor, name: str) -> str:
    first = next(code for code in factor.codes if code >= 0 and _is_time(factor.values[code]))
    found = factor.first(np.arange(len(factor.values)) == first)
    return (
        f"{name} holds dates or times saved as text, starting with {found}. Convert it to "
        "numbers, such as the days since a start, or list the column in categorical_features."
    )


def _is_time(value: Any) -> bool:
    return _meaning(value) == "time"
