"""What a fitted model remembers of the columns of X: their levels, and names that are not text."""

import math
from collections import Counter
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np

from maxrm._data.read.spelling import as_number, fold
from maxrm._data.read.times import DateColumn
from maxrm._data.read.variants import LabelIndex
from maxrm._utils.caching import cached_property

Level = str | int | float
_COUNTS = ("n_missing", "n_novel")


def round_to(kind: type, number: int | float) -> float:
    """The number as a float of that type, or infinity if it is too large for it."""
    return float(kind(number)) if abs(number) <= float(np.finfo(kind).max) else math.inf


def name_key(level: Level) -> Any:
    """Sorts levels by name, in a way that no change of case, spacing or Unicode form moves."""
    return (fold(level), level.strip()) if isinstance(level, str) else level


@dataclass(frozen=True)
class Category:
    """The levels of one categorical column. The trees see a level as its position among them."""

    levels: list[Level]  # distinct, and either all text or all numbers; there may be none
    is_ordered: bool = False  # the order is the user's own, and not that of the targets
    is_mostly_rare: bool = False  # as identifiers are, so that unknown values are no surprise
    lost_numbers: bool = False  # it held numbers, but none recurred, so that no level shows it
    # Where a gap or an unknown level goes, if the model has not learnt what to do with NaN: beside
    # the most typical level. It is never a whole number.
    gap_place: float | None = None
    variants: dict[str, str] = field(
        default_factory=dict
    )  # fit's other spellings, and their levels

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
    def index(self) -> LabelIndex:
        """Finds a level's code from any spelling of it."""
        return LabelIndex(self.levels)

    @property
    def holds_text(self) -> bool:
        """Whether its values are text. A column that had none at all is taken to be."""
        return isinstance(self.levels[0], str) if self.levels else not self.lost_numbers

    @property
    def gap_code(self) -> float:
        """What stands for a missing or unknown value: NaN, or else `gap_place`."""
        return math.nan if self.gap_place is None else self.gap_place


@dataclass(frozen=True)
class Columns:
    """How each column of X becomes the numbers that a model is fitted on.

    A numeric column is taken as it is. A categorical one becomes the position of its value in
    `levels`, from 0 up. Any other value, be it missing, blank or unknown, becomes the
    category's `gap_code`. A date or a duration becomes a number of days.

    Examples
    --------
    >>> columns = Columns({1: Category(["south", "north"])})
    >>> columns.levels(0), columns.levels(1)
    (None, ['south', 'north'])
    """

    categories: dict[int, Category] = field(default_factory=dict)  # by the column's position
    # A frame's column names, spelt out, if they are not text and so not in feature_names_in_.
    labels: list[str] | None = None
    # What is usual, to judge the rows of predict by.
    n_rows: int = 0  # of fit, or 0 if that is not known
    n_missing: dict[int, int] = field(default_factory=dict)  # by position; absent if none is
    # By a category's position: the rows whose level would be unknown, had fit not seen their own.
    n_novel: dict[int, int] = field(default_factory=dict)
    dates: dict[int, DateColumn] = field(default_factory=dict)  # by position; durations too

    @property
    def are_numeric(self) -> bool:
        """Whether every column is taken as it is."""
        return not (self.categories or self.dates)

    def was_empty(self, feature: int) -> bool:
        """Whether all its values were missing in ``fit``, so that nothing is known of its type."""
        return self.n_missing.get(feature) == self.n_rows

    def levels(self, feature: int) -> list[Level] | None:
        """The feature's levels in the order of their codes, or None if it is numeric."""
        category = self.categories.get(feature)
        return None if category is None else category.levels

    def with_gap_places(self) -> dict[int, Category]:
        """The categories that had too few gaps to learn from."""
        return {at: each for at, each in self.categories.items() if each.gap_place is not None}

    def without_gap_places(self) -> Self:
        """For a model that knows by itself where to send those gaps."""
        freed = {at: replace(each, gap_place=None) for at, each in self.categories.items()}
        return replace(self, categories=freed)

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
                if not (0 <= (categories[feature].gap_place or 0) + 1 < math.inf):
                    raise ValueError(f"the gaps of column {feature} have no place")
                if not set(categories[feature].variants.values()) <= set(saved["levels"]):
                    raise ValueError(f"column {feature} has spellings of a level that it lacks")
            if labels is not None and [*map(type, labels)] != [str] * n_features:
                raise ValueError("it does not have one name for each column")
            n_rows = state["n_rows"]
            counts = {name: dict(state[name]) for name in _COUNTS}
            found = [n_rows, *(count for each in counts.values() for count in each.values())]
            if not all(type(count) is int and 0 <= count <= n_rows for count in found):
                raise ValueError("its counts of missing values do not fit its number of rows")
            dates = {at: DateColumn(kind, zone) for at, kind, zone in state["dates"]}
            if not all(0 <= at < n_features for at in dates):
                raise ValueError("it has dates in a column that X lacks")
        except (KeyError, TypeError, IndexError, AttributeError) as error:
            raise ValueError(f"its description of the columns is incomplete ({error})") from error
        return cls(categories, labels, n_rows, **counts, dates=dates)


def _are_levels(levels: Any) -> bool:
    kinds = set(map(type, levels))
    are_plain = kinds <= {str} or (kinds <= {int, float} and all(map(math.isfinite, levels)))
    return type(levels) is list and are_plain and len(set(levels)) == len(levels)
