"""Labels that differ only in case, spacing or Unicode form are spellings of one label.

The exception is a label of one or two letters that occurs in both cases, as the genotypes Aa and aa
do. A tuple is compared part by part.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from maxrm._data.read.spelling import fold, spell, tidy
from maxrm._utils.caching import cached_property
from maxrm._utils.types import Codes

_SHORT = 2


def commonest_spellings(labels: Sequence[Any], counts: Sequence[int]) -> list[Any]:
    """For each of these distinct labels, the spelling of it that most rows have."""
    if labels and isinstance(labels[0], tuple):
        return _by_part(labels, counts)
    if set(map(type, labels)) == {str} and _differ_plainly(labels):
        return list(labels)
    keys = [_apply(_identity, label) for label in labels]
    if len(set(keys)) == len(keys):
        return list(labels)

    def preference(at: int) -> tuple[int, bool, Any]:
        """A tie goes to a spelling without padding, and never depends on the rows' order."""
        return -counts[at], _apply(tidy, labels[at]) != labels[at], repr(labels[at])

    shown: dict[Any, Any] = {}
    for at in sorted(range(len(labels)), key=preference):
        shown.setdefault(keys[at], labels[at])
    return [shown[key] for key in keys]


class LabelIndex:
    """Finds a label among the known ones, in any spelling that fits just one of them."""

    def __init__(self, known: Sequence[Any]) -> None:
        self._exact = {label: at for at, label in enumerate(known)}

    def find(self, label: Any) -> int | None:
        if (at := self._exact.get(label)) is not None:
            return at
        found = (index.get(_apply(form, label)) for form, index in self._by_form)
        return next((at for at in found if at is not None), None)

    @cached_property
    def _by_form(self) -> list[tuple[Callable[[str], str], dict[Any, int | None]]]:
        indexes: list[tuple[Callable[[str], str], dict[Any, int | None]]] = []
        for form in (tidy, _identity, fold):
            index: dict[Any, int | None] = {}
            for label, at in self._exact.items():
                key = _apply(form, label)
                index[key] = None if key in index else at
            indexes.append((form, index))
        return indexes


def match_labels(labels: Sequence[Any], known: Sequence[Any]) -> Codes:
    """Each label's position among the known ones, however it is spelt; or -1."""
    found = map(LabelIndex(known).find, labels)
    return np.array([-1 if at is None else at for at in found], np.int32)


def _differ_plainly(texts: Sequence[str]) -> bool:
    """A quick test, for the many identifiers of a large table, that no two are spellings of one."""
    joined = "|".join(texts)
    if not (joined.isascii() and joined.isprintable()):
        return False
    return (
        len(set(joined.lower().replace(" ", "").split("|"))) == len(texts) == joined.count("|") + 1
    )


def _identity(text: str) -> str:
    """What all spellings of one label have in common."""
    folded = fold(text)
    return folded if len(folded) > _SHORT else tidy(text)


def _apply(form: Callable[[str], str], label: Any) -> Any:
    if isinstance(label, str):
        return form(label)
    if isinstance(label, bytes):
        return (bytes, form(spell(label)))
    return tuple(_apply(form, part) for part in label) if isinstance(label, tuple) else label


def _by_part(labels: Sequence[Any], counts: Sequence[int]) -> list[Any]:
    """Spell each part of the tuples alike, as if the parts were the columns of a table."""
    by_place: dict[int, Counter[Any]] = {}
    for label, count in zip(labels, counts, strict=True):
        for place, part in enumerate(label):
            if isinstance(part, str | bytes):
                by_place.setdefault(place, Counter())[part] += count
    shown = {
        (place, part): spelling
        for place, parts in by_place.items()
        for part, spelling in zip(
            parts, commonest_spellings([*parts], [*parts.values()]), strict=True
        )
    }
    return [tuple(shown.get(each, each[1]) for each in enumerate(label)) for label in labels]
