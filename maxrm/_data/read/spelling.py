"""What a piece of text spells: a level, a number, a date, a gap, or another level badly typed."""

import decimal
import math
import numbers
import re
import unicodedata
from typing import Any

import numpy as np

# How files and spreadsheets mark a gap among numbers, in lower case.
_GAP_MARKERS = re.compile(
    r"[-?.*_\u2013\u2014]*|n[/.]?[ad]\.?|<na>|\\n|nan|nat|null|none|nil|missing|unknown|#.+[!?]|#n/a"
)
_CURRENCY = r"(?:[a-z]{0,2}[$\u00a2-\u00a5\u20a0-\u20bf]|usd|eur|gbp|chf|jpy|cny|inr|cad|aud|kr\.?)"
_SIGN = r"[-+\u2212]"
_THOUSANDS = r"[,.'\u2019\s]"
_GROUPED = rf"\d{{1,3}}(?:{_THOUSANDS}\d{{2,3}})*{_THOUSANDS}\d{{3}}(?:[.,]\d+)?"
_DIGITS = rf"(?:\d+(?:[.,]\d*)?|[.,]\d+|{_GROUPED})"
# Spreadsheets guard a number with ' or =", and accounts write a loss as (12) or 12-.
_NUMBER = re.compile(
    rf"""(?:=?"|')?\(?{_SIGN}?\s?(?:{_CURRENCY}\s*)?[-+\u2212(]?(?:{_DIGITS}(?:e{_SIGN}?\d+)?|inf)"""
    rf"""\s*(?:{_CURRENCY}|[%\u2030])?[-)]?["']?"""
)
_BOUND = r"(?:[<>]=?|[~\u2248\u2264\u2265\u00b1]|ca\.|approx\.)\s?"  # such as a laboratory's "<0.5"
_MEASURE = re.compile(  # such as "3.5 kg" or "80 m2"
    rf"(?:{_BOUND})?{_SIGN}?{_DIGITS}\s*([^\d\s][^\d]{{0,14}}(?:(?<=[mt])[23])?)"
)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?\s?(?:[ap]m)?\s?(?:z|utc|gmt|[-+]\d\d:?(?:\d\d)?)?"
_DAYS = [
    r"[12]\d{3}[-/.][01]?\d[-/.][0-3]?\d",
    r"[0-3]?\d[-/.][0-3]?\d[-/.][12]\d{3}",
    r"[0-3]?\d/[0-3]?\d/\d\d|[0-3]\d[-.][0-3]\d[-.]\d\d",
    rf"[0-3]?\d\.?[- ]?{_MONTH}[-, ]*\d\d(?:\d\d)?",
    rf"{_MONTH} [0-3]?\d(?:st|nd|rd|th)?,? \d{{4}}",
    r"-?\d+ days?(?=,? \+?\d\d?:)",
]
_TIME = re.compile(
    rf"(?:[a-z]+, )?(?:{'|'.join(_DAYS)})(?:[t, +]+{_CLOCK})?|\d\d:\d\d:\d\d(?:\.\d+)?"
)
_YEAR = r"(?:19|20)\d\d"
# Months, quarters, weeks and times without seconds. A few of these may be plain levels, as shifts.
_COARSE_TIME = re.compile(
    rf"{_YEAR}(?:[-/]|m)(?:0?[1-9]|1[0-2])|(?:0?[1-9]|1[0-2])[-/]{_YEAR}"
    rf"|{_MONTH}[-/, ']*\d\d(?:\d\d)?"
    rf"|{_YEAR}[- ]?(?:{_MONTH}|q[1-4]|w[0-5]\d)|q[1-4][-/ ]?{_YEAR}|[0-3]?\d\.?[- ]{_MONTH}"
    rf"|{_CLOCK}|\d+:[0-5]\d(?::[0-5]\d)?(?:[.,]\d+)?|[0-2]?\dh[0-5]\d|[01]?\d\s?[ap]m"
)
_NUMERAL = re.compile(r"\d|inf")  # Every number, time and measure has one.
_LEADING_BOUND = re.compile(f"^{_BOUND}")
_MAX_LENGTH = 50  # of a number or a date, which bounds the work on free text
_INVISIBLE = dict.fromkeys(map(ord, "\0\ufeff\u200b\u200c\u200d\u2060\u00ad"))
_TRUTHS = {"true": 1, "false": 0}


def spell(value: Any) -> str:
    """The text of a value, the same whatever type its container chose: 2 and 2.0 give "2"."""
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, str):
        return str.__str__(value)
    number = None if isinstance(value, bool | np.bool_) else as_number(value)
    return str(value if number is None else number)


def as_number(value: Any) -> int | float | None:
    """The plain number that a value is or spells, whole if it can be, or else None."""
    if isinstance(value, str):
        text = value.strip().lower()
        if text in _TRUTHS:
            return _TRUTHS[text]
        try:
            value = int(text) if text.isdecimal() else float(text)
        except ValueError:
            return None
    if isinstance(value, numbers.Integral | np.bool_) and not isinstance(value, np.timedelta64):
        return int(value)
    if not isinstance(value, numbers.Real | decimal.Decimal) or isinstance(value, np.timedelta64):
        return None
    if not math.isfinite(value):
        return None
    return int(value) if value == int(value) else float(value)  # type: ignore[arg-type]


def tidy(text: str) -> str:
    """The text without padding or invisible characters, and in one Unicode form."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFKC", text.translate(_INVISIBLE))
    return " ".join(text.split())


def fold(text: str) -> str:
    """The text without what a reader overlooks: case, padding, and how an accent is encoded."""
    text = tidy(text)
    if text.isascii():
        return text.lower()
    # Turkish has an i with a dot and one without, which a change of case confuses.
    return unicodedata.normalize("NFKC", text.upper().casefold().replace("i\u0307", "i"))


def meaning(text: str) -> str:
    """One of "gap", "number", "time", "coarse time", "in" and a unit of measure, or "text"."""
    text = fold(text)
    if len(text) > _MAX_LENGTH:
        return "text"
    if _GAP_MARKERS.fullmatch(text):
        return "gap"
    if not _NUMERAL.search(text):
        return "text"
    if _TIME.fullmatch(text):
        return "time"
    if _COARSE_TIME.fullmatch(text):
        return "coarse time"
    if _NUMBER.fullmatch(_LEADING_BOUND.sub("", text)):
        return "number"
    measure = _MEASURE.fullmatch(text)
    return f"in {measure[1]}" if measure else "text"


def are_words(values: list[Any]) -> bool:
    """A quick test that all the values are text of which none can mean a number or a time."""
    return set(map(type, values)) <= {str} and not _NUMERAL.search(fold("|".join(values)))


def quote(values: list[Any], at_most: int = 5) -> str:
    """List the first few values for a message."""
    shown = ", ".join(map(repr, values[:at_most]))
    return shown if len(values) <= at_most else f"{shown} and {len(values) - at_most} more"
