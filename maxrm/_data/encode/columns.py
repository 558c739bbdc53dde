"""What a fitted model remembers of the columns of X: their levels, and names that are not text."""

import math
from collections import Counter
from dataclasses import asdict, dataclass, field
from typing import Any, Self

import numpy as np

from maxrm._data.read.spelling import as_number, fold
from maxrm._data.read.times import DateColumn
from maxrm._utils.caching import cached_property

Level = str | int | float
_COUNTS = ("n_missing", "n_novel")


def round_to(kind: type, number: int | float) -> float:
    """The number as a float of that type, or infinity if it is too large for it."""
    return float(kind(number)) if abs(number) <= float(np.finfo(kind).max) else math.inf


@dataclass(frozen=True)
class Category:
    """The levels of one categorical column. The trees see a level as its position among them."""

    levels: list[Level]  # distinct, and either all text or all numbers; there may be none
    is_ordered: bool = False  # the order is the user's own, and not that of the targets
    is_mostly_rare: bool = False  # as identifiers are, so that unknown values are no surprise
    fills_gaps: bool = False  # the model takes no NaN; never so for this package's trees
    lost_numbers: bool = False  # it held numbers, but none recurred, so that no level shows it

    @cached_property
    def code_of(self) -> dict[Any, int]:
        """Each level's code."""
        return {level: code for code, level in enumerate(self.levels)}

    @cached_property
    def code_of_number(self) -> dict[Any, int]:
        """The code for each number that exactly one of the levels spells."""
        numbers = [*map(as_number, self.levels)]
        counts = Counter(numbers)
        return {number: code for code, number in enumerate(numbers) if counts[number] == 1}

    def codes_by_rounding(self, kind: type) -> dict[float, list[int]]:
        """The levels that spell numbers, by what those become in a narrower type of float."""
        cache = self.__dict__.setdefault("_codes_by_rounding", {})
        if kind not in cache:
            codes: dict[float, list[int]] = {}
            for number, code in self.code_of_number.items():
                if number is not None:
                    codes.setdefault(round_to(kind, number), []).append(code)
            cache[kind] = codes
        return cache[kind]

    @cached_property
    def level_of_folded(self) -> dict[str, str]:
        """The levels of text, by their spelling without case and padding."""
        texts = (level for level in self.levels if isinstance(level, str))
        return {fold(text, keep_short_case=True): text for text in texts}

    @property
    def holds_text(self) -> bool:
        """Whether its values are text. A column that had none at all is taken to be."""
        return isinstance(self.levels[0], str) if self.levels else not self.lost_numbers

    @property
    def gap_code(self) -> float:
        """What stands for a missing or unknown value: NaN, or else a place in the middle."""
        return len(self.levels) // 2 - 0.5 if self.fills_gaps else math.nan


@dataclass(frozen=True)
class Columns:
    """How each column of X becomes the numbers that a model is fitted on.

    A numeric column is taken as it is. A categorical one becomes the position of its value in
    `levels`, from 0 up. Any other value, be it missing, blank or unknown, becomes NaN.

    Examples
    --------
    >>> columns = Columns({1: Category(["south", "north"])})
    >>> columns.levels(0), columns.levels(1)
    (None, ['south', 'north'])
    """

    categories: dict[int, Category] = field(default_factory=dict)  # by the column's position
    # A frame's column names, spelt out, if they are not text and so not in feature_names_in_.
    labels: list[str] | None = None
    # What is usual, to judge the rows of predict by. Before format 3 it was not recorded.
    n_rows: int = 0  # of fit, or 0 if that is not known
    n_missing: dict[int, int] = field(default_factory=dict)  # by position; absent if none is
    # By a category's position: the rows whose level would be unknown, had fit not seen their own.
    n_novel: dict[int, int] = field(default_factory=dict)
    dates: dict[int, DateColumn] = field(default_factory=dict)  # by position; durations too

    def was_empty(self, feature: int) -> bool:
        """Whether all its values were missing in ``fit``, so that nothing is known of its type."""
        return self.n_missing.get(feature) == self.n_rows

    def levels(self, feature: int) -> list[Level] | None:
        """The feature's levels in the order of their codes, or None if it is numeric."""
        category = self.categories.get(feature)
        return None if category is None else category.levels

    def pack(self) -> dict[str, Any]:
        """The same as lists and dictionaries, which any way of saving a model can take."""
        categories = [{"feature": at, **asdict(each)} for at, each in self.categories.items()]
        counts = {name: [*map(list, getattr(self, name).items())] for name in _COUNTS}
        dates = [[at, each.kind, each.zone] for at, each in self.dates.items()]
        state = {"categories": categories, "labels": self.labels, "n_rows": self.n_rows}
        return state | counts | {"dates": dates}

    @classmethod
    def unpack(cls, state: Any, n_features: Any) -> Self:
        """The inverse of `pack`. Raises ValueError for a damaged state."""
        try:
            labels, categories = state["labels"], {}
            for saved in map(dict, state["categories"]):
                feature = saved.pop("feature")
                if type(feature) is not int or feature in categories:
                    raise ValueError(f"it has levels for the column {feature!r}")
                if not 0 <= feature < n_features:
                    raise ValueError(f"it has levels for column {feature} of {n_features}")
                categories[feature] = Category(**saved)
                if not _are_levels(categories[feature].levels):
                    raise ValueError(f"the levels of column {feature} are not distinct values")
            if labels is not None and [*map(type, labels)] != [str] * n_features:
                raise ValueError("it does not have one name for each column")
            n_rows = state.get("n_rows", 0)  # format 2 has none of these three
            counts = {name: dict(state.get(name, ())) for name in _COUNTS}
            found = [n_rows, *(count for each in counts.values() for count in each.values())]
            if not all(type(count) is int and 0 <= count <= n_rows for count in found):
                raise ValueError("its counts of missing values do not fit its number of rows")
            dates = {at: DateColumn(kind, zone) for at, kind, zone in state.get("dates", ())}
            if not all(0 <= at < n_features for at in dates):
                raise ValueError("it has dates in a column that X lacks")
        except (KeyError, TypeError, IndexError, AttributeError) as error:
            raise ValueError(f"its description of the columns is incomplete ({error})") from error
        return cls(categories, labels, n_rows, **counts, dates=dates)


_ALL_NUMERIC = Columns()


def columns_of(estimator: Any) -> Columns:
    """The columns of a fitted estimator. Those saved in format 1 have none but numeric ones."""
    return getattr(estimator, "_columns", _ALL_NUMERIC)


def _are_levels(levels: Any) -> bool:
    kinds = set(map(type, levels))
    are_plain = kinds <= {str} or (kinds <= {int, float} and all(map(math.isfinite, levels)))
    return type(levels) is list and are_plain and len(set(levels)) == len(levels)
