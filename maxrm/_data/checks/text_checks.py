"""Catch text that should not be taken at its word: numbers, dates and gaps that were saved so."""

import math
import re
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from maxrm._data.read.frames import TEXT
from maxrm._data.read.spelling import are_words, as_number, fold, meaning, quote, spell
from maxrm._data.read.value_counts import ValueCounts
from maxrm._utils.warn import warn
from maxrm.exceptions import SuspectLabelsWarning

# If this share of a column's rows or values spell numbers or dates, the rest are slips.
_SURE_SHARE = 0.9
_MAX_EXAMINED = 2000  # values; a column with more is judged by as many of its rows
_MAX_COMPARED = 50_000  # more labels than this are a machine's, and free of slips of typing
# A few values lose nothing as levels, be they "36 months" and "60 months", or "1", "2" and "3+".
_MANY_VALUES = 20
_ALWAYS_FEW = 4  # between the two, they are few if at most the square root of the rows
_MOST_UNITS = 3  # in one column of measures, such as g, kg and t
# "NA" and "none" are not here, being North America and a kind of treatment.
_GAP_LABELS = frozenset(
    {"", "?", "nan", "NaN", "NAN", "<NA>", "NaT", "None", "null", "NULL", "N/A", "n/a", "#N/A"}
)

_PLAIN_WHOLE = re.compile(r"[-+]?\d+(?:\.0)?|true|false")
_LETTER_CODE = re.compile(r"[a-z]{1,2}\d+(?:\.\d+)?")  # such as the diagnosis V45.81
_IF_CODES = "If the values are codes, such as postcodes, list the column in categorical_features."


def check_is_text(column: ValueCounts, name: str) -> None:
    """Refuse a column of numbers or dates saved as text. As levels they would lose their order."""
    if len(column.values) <= _MAX_EXAMINED and are_words(column.values):
        return
    by_kind = _sort_by_meaning(column)
    n_values = sum(map(len, by_kind.values()))
    n_rows = sum(each.total() for each in by_kind.values())
    others = by_kind.pop("text", Counter())
    for kind, found in by_kind.items():
        share = max(len(found) / n_values, found.total() / n_rows)
        if share <= 0.5 or (kind != "time" and _are_few(len(found), found.total())):
            continue
        if kind != "number":
            raise ValueError(_describe_times(column, name, kind))
        is_sure = share >= _SURE_SHARE and not column.is_declared
        if is_sure or not _are_codes(list(found), list(others)):
            raise ValueError(_describe_numbers(column, name))


def refusal_of_text(column: ValueCounts, name: str) -> ValueError:
    """The error for text in a column that held numbers in ``fit``."""
    is_text = [isinstance(value, TEXT) or as_number(value) is None for value in column.values]
    blockers = _blockers(column)
    return ValueError(
        f"{name} held numbers in fit, but now holds text, such as "
        f"{column.first(blockers if any(blockers) else is_text)}. Convert it to numbers, with NaN "
        "for gaps. If the values are codes, fit again with the column in categorical_features."
    )


def warn_of_suspect_labels(labels: list[Any], name: str) -> None:
    """Name the labels that spell a missing value."""
    if len(labels) <= _MAX_COMPARED and (found := [*filter(_spells_a_gap, labels)]):
        warn(
            f"{name} has text that looks like a missing value, and yet counts as a label: "
            f"{quote(found)}. If it marks gaps, drop or relabel those rows.",
            SuspectLabelsWarning,
        )


def _sort_by_meaning(column: ValueCounts) -> dict[str, Counter[Any]]:
    """The number of rows of each value, by what it spells. Gaps are left out."""
    codes, counts = np.arange(len(column.values)), column.n_rows
    if len(codes) > _MAX_EXAMINED:
        ends = counts.cumsum()
        rows = np.arange(0, ends[-1], ends[-1] // _MAX_EXAMINED)
        codes, counts = np.unique(np.searchsorted(ends, rows, "right"), return_counts=True)
    by_kind: dict[str, Counter[Any]] = defaultdict(Counter, text=Counter())
    for code, count in zip(codes.tolist(), counts.tolist(), strict=True):
        value = column.values[code]
        by_kind[_meaning(value)][value] = count
    by_kind.pop("gap", None)

    # Measures count as numbers if their units are few. Seats such as 12A and 12F have many.
    units = sorted((kind for kind in by_kind if kind.startswith("in ")), key=str)
    measures = sorted((by_kind.pop(unit) for unit in units), key=len, reverse=True)
    n_main, n_all = sum(map(len, measures[:_MOST_UNITS])), sum(map(len, measures))
    n_numbers = len(by_kind.get("number", ()))
    are_measures = n_main >= _SURE_SHARE * n_all and n_main + n_numbers >= _MANY_VALUES
    for found in measures:
        by_kind["number" if are_measures else "text"].update(found)
    return by_kind


def _are_few(n_values: int, n_rows: int) -> bool:
    most = min(max(math.isqrt(n_rows), _ALWAYS_FEW), _MANY_VALUES - 1)
    return n_values <= most and n_values < n_rows


def _are_codes(numbers: list[Any], others: list[Any]) -> bool:
    """Whether the numbers are mostly plain and whole, or stand among codes with a letter."""
    n_whole = sum(bool(_PLAIN_WHOLE.fullmatch(fold(spell(value)))) for value in numbers)
    n_lettered = sum(bool(_LETTER_CODE.fullmatch(fold(spell(value)))) for value in others)
    return 2 * n_whole > len(numbers) or 2 * n_lettered > len(others)


def _spells_a_gap(label: Any) -> bool:
    if isinstance(label, tuple):
        return any(map(_spells_a_gap, label))
    return isinstance(label, TEXT) and spell(label).strip() in _GAP_LABELS


def _meaning(value: Any) -> str:
    return "number" if isinstance(value, bool | np.bool_) else meaning(spell(value))


def _blockers(column: ValueCounts) -> list[bool]:
    """Mark the values that are no plain numbers, and so are likely why the column is text."""
    return [as_number(spell(value)) is None for value in column.values]


def _describe_numbers(column: ValueCounts, name: str) -> str:
    found = column.first(fold(spell(value)) != "" for value in column.values)
    blockers = _blockers(column)
    if any(blockers) and (blocker := column.first(blockers)) != found:
        found = f"{found}; the first that is not a plain number is {blocker}"
    return (
        f"{name} holds numbers saved as text, starting with {found}. Convert it to numbers, with "
        f"NaN for gaps: pandas.read_csv has na_values, decimal and thousands for this. {_IF_CODES}"
    )


def _describe_times(column: ValueCounts, name: str, kind: str) -> str:
    by_row = np.argsort(column.first_row)
    first = next(code for code in by_row if _meaning(column.values[code]) == kind)
    found = column.first(np.arange(len(column.values)) == first)
    return (
        f"{name} holds dates or times saved as text, starting with {found}. Convert it with "
        "pandas.to_datetime, giving the format, or with pandas.to_timedelta. If the values are "
        "only names, list the column in categorical_features."
    )
