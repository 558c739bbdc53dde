"""Find a categorical column's levels in ``fit``, and look its values up among them afterwards."""

import math
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from maxrm._data.checks.gaps import MIN_ROWS_TO_JUDGE, is_far_above
from maxrm._data.checks.text_checks import check_is_text
from maxrm._data.encode.columns import Category, Level, round_to
from maxrm._data.read.factors import Factor
from maxrm._data.read.frames import TEXT, are_numbers
from maxrm._data.read.spelling import as_number, quote, spell, tidy
from maxrm._data.read.value_counts import ValueCounts
from maxrm._data.read.variants import commonest_spellings
from maxrm._utils.types import Floats
from maxrm._utils.warn import warn
from maxrm.exceptions import UnseenLevelsWarning

# So large a share of unknown values suggests the wrong column, whatever is usual.
_NEARLY_ALL = 0.9
_READ_AS_GAPS = frozenset({"None", "NA", "N/A", "n/a", "null", "NULL", "nan", "NaN", "<NA>"})
# What is left of a missing value once a column is converted to text. "None" is often a level.
_SPELT_GAPS = frozenset({"", "nan", "NaN", "NAN", "<NA>", "NaT"})


class Usual(NamedTuple):
    """A column's counts in ``fit``, as in `Columns`."""

    n_rows: int = 0
    n_missing: int = 0
    n_novel: int | None = None


_NOT_KNOWN = Usual()


def find_levels(
    column: ValueCounts, name: str, *, holds_codes: bool
) -> tuple[Category, Floats] | None:
    """A column's levels, in no order yet, and each value's code among them, which is NaN for a gap.

    Returns None for a categorical of fractions, which are numbers and not codes.
    """
    values, is_ordered = column.values, bool(column.orders)
    if not holds_codes and values and are_numbers(values):
        if not all(isinstance(as_number(value), int) for value in values):
            return None
    elif not holds_codes and not is_ordered:
        check_is_text(column, name)
    plain = as_levels(Factor(values, np.arange(len(values))), name)
    spellings = plain.values
    counts = np.bincount(plain.codes + 1, column.n_rows, len(spellings) + 1)[1:]
    shown = commonest_spellings(spellings, counts.tolist())
    variants = {each: level for each, level in zip(spellings, shown, strict=True) if each != level}
    levels = plain.renamed(shown) if variants else plain
    category = Category(levels.values, is_ordered, variants=variants)
    return category, np.where(levels.codes < 0, np.nan, levels.codes)


def as_levels(factor: Factor, name: str, known: Category | None = None) -> Factor:
    """Make the values plain, and all text or all numbers. Blank text and "nan" are missing.

    pandas reads a long file in pieces, and may give the code "007" as 7 in some. So a number among
    text takes the spelling that it has in the `known` levels, or else in that text.
    """
    values, levels = factor.values, () if known is None else known.code_of
    if set(map(type, values)) != {str}:
        if any(isinstance(value, Real) and abs(value) == math.inf for value in values):
            raise ValueError(f"{name} contains infinity.")
        numbers = [None if isinstance(value, TEXT) else as_number(value) for value in values]
        if None not in numbers:
            return factor.renamed(numbers)
        known = known or Category([value for value in values if isinstance(value, str)])
        values = [_spell_as_in(known, value) for value in values]
    gaps = {value for value in values if value not in levels and tidy(value) in _SPELT_GAPS}
    if not gaps and values is factor.values:
        return factor
    return factor.renamed([None if value in gaps else value for value in values])


def _spell_as_in(category: Category, value: Any) -> str:
    text, number = spell(value), None if isinstance(value, TEXT) else as_number(value)
    if number is None or text in category.code_of or number not in category.code_of_number:
        return text
    return spell(category.levels[category.code_of_number[number]])


def look_up(factor: Factor, category: Category, name: str, usual: Usual = _NOT_KNOWN) -> Floats:
    """Return each row's code, or that of a gap. Warn if the column seems not to be that of fit."""
    factor = as_levels(factor, name, category)
    if factor.narrow_float is not None:
        _refuse_merged_codes(factor, category, name, factor.narrow_float)
    codes, found = _find_codes(factor, category), []
    if None in codes and category.levels:
        _refuse_codes_for_words(factor, codes, category, name)
        found += _describe_unseen(factor, [code is None for code in codes], category, usual)
    if len(factor.codes) >= MIN_ROWS_TO_JUDGE and category.levels:
        found += _describe_missing(factor, category, usual)
    if found:
        warn(
            f"{' '.join(f'{name} {each}' for each in found)} Such rows are treated as missing. "
            "Check that the column is the one of fit, and is spelt and coded the same way.",
            UnseenLevelsWarning,
        )
    gap = category.gap_code
    return factor.spread([gap if code is None else code for code in codes], gap)


def _find_codes(factor: Factor, category: Category) -> list[int | None]:
    codes = [*map(category.code_of.get, factor.values)]
    if None not in codes or not category.levels:
        return codes
    return [
        _code_in_other_form(value, category, factor.narrow_float) if code is None else code
        for value, code in zip(factor.values, codes, strict=True)
    ]


def _code_in_other_form(value: Level, category: Category, narrow_float: type | None) -> int | None:
    """One file gives the code "007" as text, and another, without any letters, gives it as 7."""
    is_text, are_text = isinstance(value, str), isinstance(category.levels[0], str)
    if is_text and are_text:
        return category.index.find(value)
    number = as_number(value)
    code = category.code_of.get(_spell_as_in(category, value) if are_text else number)
    if code is not None or number is None:
        return code
    # The value or the level may have been a float32 on its way. Whole codes are too close together
    # to assume so, unless the column's type says it.
    if narrow_float is None and isinstance(number, int):
        return None
    kind = narrow_float or np.float32
    rounded = round_to(kind, number)
    codes = category.codes_by_rounding(kind).get(rounded, [])
    is_match = len(codes) == 1 and rounded in (number, as_number(category.levels[codes[0]]))
    return codes[0] if is_match else None


def _refuse_merged_codes(factor: Factor, category: Category, name: str, kind: type) -> None:
    by_rounding = category.codes_by_rounding(kind)
    for value in factor.values:
        if len(codes := by_rounding.get(value, [])) > 1:
            levels = sorted(category.levels[code] for code in codes)
            raise ValueError(
                f"{name} is of the type {kind.__name__}, which cannot tell the levels "
                f"{quote(levels)} apart. Keep codes as integers, float64 or text."
            )


def _refuse_codes_for_words(
    factor: Factor, codes: list[int | None], category: Category, name: str
) -> None:
    """Numbers, where no level spells one, are the work of an encoder, however few the rows."""
    if any(code is not None for code in codes) or None in map(as_number, factor.values):
        return
    # One new level among text may well be a number, as may an identifier.
    if isinstance(factor.values[0], str) and (len(codes) == 1 or category.is_mostly_rare):
        return
    if category.holds_text and all(as_number(level) is None for level in category.levels):
        raise ValueError(
            f"{name} holds numbers, such as {quote(sorted(factor.values))}, but in fit it held "
            f"text, such as {quote(category.levels)}. Pass the text itself, and not codes for it."
        )


def _describe_missing(factor: Factor, category: Category, usual: Usual) -> list[str]:
    n_missing, n_rows = int(np.count_nonzero(factor.codes < 0)), len(factor.codes)
    if not is_far_above(n_missing, n_rows, usual.n_missing, usual.n_rows):
        return []
    found = f"is missing in {n_missing} of {n_rows} rows, and in fit was in {usual.n_missing} of "
    lost = sorted(_READ_AS_GAPS & (category.code_of.keys() - set(factor.values)))
    hint = f" pandas.read_csv takes {quote(lost)} for a gap, unless keep_default_na=False."
    return [f"{found}{usual.n_rows}.{hint if lost else ''}"]


def _describe_unseen(
    factor: Factor, is_unseen: list[bool], category: Category, usual: Usual
) -> list[str]:
    unseen: list[Any] = sorted(
        value for value, is_new in zip(factor.values, is_unseen, strict=True) if is_new
    )
    counts = factor.counts()
    n_unseen, n_rows = int(counts[is_unseen].sum()), int(counts.sum())
    n_in_fit = usual.n_rows - usual.n_missing
    is_unusual = usual.n_novel is not None and is_far_above(
        n_unseen, n_rows, min(usual.n_novel, n_in_fit), n_in_fit
    )
    if not is_unusual and not category.is_mostly_rare and n_unseen >= _NEARLY_ALL * n_rows:
        is_unusual = n_rows >= MIN_ROWS_TO_JUDGE
    if not is_unusual:
        return []
    return [
        f"holds levels that the model does not know in {n_unseen} of {n_rows} rows: "
        f"{quote(unseen)}. It knows {quote(category.levels)}."
    ]
