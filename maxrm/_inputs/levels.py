"""Find a categorical column's levels in ``fit``, and look its values up among them afterwards."""

import math
from numbers import Real
from typing import Any

from maxrm._inputs.columns import Category, Level
from maxrm._inputs.frames import TEXT, Factor
from maxrm._inputs.spelling import as_number, fold, quote, spell
from maxrm._utils.types import Floats
from maxrm._utils.warn import warn
from maxrm.exceptions import UnseenLevelsWarning

# So large a share of unknown values suggests the wrong column, given that many rows to judge by.
_NEARLY_ALL = 0.9
_MIN_ROWS_TO_JUDGE = 10


def as_levels(factor: Factor, name: str, known: Category | None = None) -> Factor:
    """Make the values plain, and all text or all numbers. Blank text is missing.

    pandas reads a long file in pieces, and may give the code "007" as 7 in some. So a number among
    text takes the spelling that it has in the `known` levels, or else in that text.
    """
    values = factor.values
    if set(map(type, values)) != {str}:
        if any(isinstance(value, Real) and abs(value) == math.inf for value in values):
            raise ValueError(f"{name} contains infinity.")
        numbers = [None if isinstance(value, TEXT) else as_number(value) for value in values]
        if None not in numbers:
            return factor.renamed(numbers)
        known = known or Category([value for value in values if isinstance(value, str)])
        values = [_spell_as_in(known, value) for value in values]
    elif all(map(str.strip, values)):
        return factor
    return factor.renamed([value if value.strip() else None for value in values])


def _spell_as_in(category: Category, value: Any) -> str:
    text, number = spell(value), None if isinstance(value, TEXT) else as_number(value)
    if number is None or text in category.code_of or number not in category.code_of_number:
        return text
    return spell(category.levels[category.code_of_number[number]])


def look_up(factor: Factor, category: Category, name: str) -> Floats:
    """Return each row's code, or that of a gap."""
    factor = as_levels(factor, name, category)
    codes = [*map(category.code_of.get, factor.values)]
    if None in codes and category.levels:
        codes = [
            _code_in_other_type(value, category) if code is None else code
            for value, code in zip(factor.values, codes, strict=True)
        ]
        if None in codes and not category.is_mostly_rare:
            _warn_of_unseen(factor, [code is None for code in codes], category, name)
    gap = category.gap_code
    return factor.spread([gap if code is None else code for code in codes], gap)


def _code_in_other_type(value: Level, category: Category) -> int | None:
    """One file gives the code "007" as text, and another, without any letters, gives it as 7."""
    are_text = isinstance(category.levels[0], str)
    if isinstance(value, str) == are_text:
        return None
    if not are_text:
        return category.code_of.get(as_number(value))
    return category.code_of.get(_spell_as_in(category, value))


def _warn_of_unseen(factor: Factor, is_unseen: list[bool], category: Category, name: str) -> None:
    unseen: list[Any] = sorted(
        value for value, is_new in zip(factor.values, is_unseen, strict=True) if is_new
    )
    counts = factor.counts()
    n_unseen, n_rows = counts[is_unseen].sum(), counts.sum()
    found = []
    can_judge = n_rows >= _MIN_ROWS_TO_JUDGE or _are_codes_for_words(unseen, category)
    if can_judge and n_unseen >= _NEARLY_ALL * n_rows:
        found.append(
            f"{name} holds levels that the model does not know in {n_unseen} of {n_rows} rows: "
            f"{quote(unseen)}. It knows {quote(category.levels)}."
        )
    for value in unseen if isinstance(unseen[0], str) else ():
        if twin := category.level_of_folded.get(fold(value, keep_short_case=True)):
            found.append(f"{name} holds {value!r}, which the model knows only as {twin!r}.")
            break
    if found:
        warn(
            f"{' '.join(found)} Such rows are treated as missing. Check that the column is the "
            "one of fit, and is spelt and coded the same way.",
            UnseenLevelsWarning,
        )


def _are_codes_for_words(values: list[Level], category: Category) -> bool:
    """Numbers, where no level spells one, are the work of an encoder, however few the rows."""
    return not isinstance(values[0], str) and all(
        as_number(level) is None for level in category.levels
    )
