"""Turn the labels of environments and clusters, in any container, into integer codes."""

import datetime
import numbers
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from maxrm._data.passes.hashing import number_distinct
from maxrm._data.read.factors import is_missing
from maxrm._data.read.frames import as_numpy, split_columns
from maxrm._data.read.variants import commonest_spellings

MAX_ENVS = 2048

CheckCount = Callable[[int], None]

_MAX_NAMED = 10
_MOST_SPELLINGS = 8  # of a label, on average. The limits count labels, once those are merged.
# The arguments that may be a table of several columns. A row's label is the tuple of its values.
_MAY_BE_TABLES = ("env", "cluster")

# Labels of one family can be ordered together. The first match counts: a bool is also a number,
# and a datetime also a date.
_FAMILIES: dict[str, type | tuple[type, ...]] = {
    "bool": (bool, np.bool_),
    "timedelta": (datetime.timedelta, np.timedelta64),
    "number": numbers.Number,
    "str": str,
    "bytes": bytes,
    "datetime": (datetime.datetime, np.datetime64),
    "date": datetime.date,
    "tuple": tuple,
}
_TIME_DTYPES = {"date": "M8[D]", "datetime": "M8[us]", "timedelta": "m8[us]"}


def encode_envs(env: Any, n_rows: int) -> tuple[NDArray[np.int32], NDArray[Any]]:
    """Return each row's code and the sorted labels, so that ``labels[codes]`` is ``env``.

    Spellings that differ in case, spacing or Unicode form are one label, shown by the commonest.
    """
    return encode_labels(env, "env", n_rows, _refuse_too_many_envs)


def encode_labels(
    column: Any, name: str, n_rows: int, check_count: CheckCount = lambda count: None
) -> tuple[NDArray[np.int32], NDArray[Any]]:
    """As `encode_envs`, for the argument of any name.

    `check_count` may refuse a number of labels.
    """
    parts = split_columns(column, name) if name in _MAY_BE_TABLES else None
    if parts is None:
        values = _as_array(column, name)
        if values.ndim != 2 or values.shape[1] < 2 or name not in _MAY_BE_TABLES:
            return _encode_column(values, name, n_rows, check_count)
        parts = [*values.T]
    if not parts:
        raise ValueError(f"{name} must hold one label per row, got a table without columns.")
    encoded = [_encode_column(_as_array(part, name), name, n_rows, check_count) for part in parts]
    return encoded[0] if len(encoded) == 1 else _combine(encoded, check_count)


def _combine(
    encoded: list[tuple[NDArray[np.int32], NDArray[Any]]], check_count: CheckCount
) -> tuple[NDArray[np.int32], NDArray[Any]]:
    """The tuples of several columns' labels. Each was read alone, and so keeps its own type."""
    codes = encoded[0][0]
    for part, labels in encoded[1:]:
        codes, pairs = _encode_native(codes.astype(np.int64) * len(labels) + part, "", check_count)
    example = np.empty(len(pairs), np.intp)
    example[codes.astype(np.intp)] = np.arange(len(codes))
    by_column = (label_list(labels.take(part[example])) for part, labels in encoded)
    return codes, _object_array(zip(*by_column, strict=True))


def _encode_column(
    values: NDArray[Any], name: str, n_rows: int, check_count: CheckCount
) -> tuple[NDArray[np.int32], NDArray[Any]]:
    if values.shape[1:] not in ((), (1,)):
        raise ValueError(f"{name} must be one column of labels, got shape {values.shape}.")
    values = values.reshape(-1)
    if len(values) != n_rows:
        raise ValueError(f"{name} has {len(values)} labels, but there are {n_rows} rows.")
    if np.ma.isMaskedArray(values):
        _refuse_missing(np.ma.getmaskarray(values), name)
        values = np.asarray(values)
    if values.dtype.kind in "biufmM":
        return _encode_native(values, name, check_count)

    def check_spellings(count: int) -> None:
        check_count(count // _MOST_SPELLINGS)

    if values.dtype.kind in "SU":
        codes, labels = _encode_native(values, name, check_spellings)
    else:
        codes, labels = _encode_objects(values.tolist(), name, check_spellings)
    if len(labels) and isinstance(labels[0], str | bytes | tuple):
        codes, labels = _merge_spellings(codes, labels)
    check_count(len(labels))
    return codes, labels


def _merge_spellings(
    codes: NDArray[np.int32], labels: NDArray[Any]
) -> tuple[NDArray[np.int32], NDArray[Any]]:
    spellings = labels.tolist()
    shown = commonest_spellings(spellings, np.bincount(codes).tolist())
    if shown == spellings:
        return codes, labels
    merged, labels = _encode_objects(shown, "", lambda count: None)
    return merged.take(codes), labels


def label_list(labels: NDArray[Any]) -> list[Any]:
    """Return labels as Python objects, for dictionary keys and messages."""
    if labels.dtype.kind in "mM" and np.datetime_data(labels.dtype)[0] == "ns":
        # tolist would turn nanoseconds into bare integers.
        coarse = labels.astype(f"{labels.dtype.kind}8[us]")
        return coarse.tolist() if np.array_equal(coarse, labels) else list(labels)
    return labels.tolist()


def can_be_equal(first: Any, second: Any) -> bool:
    """Whether labels of these two types can match. Text is no number, and a date no datetime."""
    families = {_family(type(first)), _family(type(second))}
    return len(families) == 1 or families == {"bool", "number"}


def name_envs(labels: NDArray[Any]) -> str:
    """List the first few labels for a message."""
    names = ", ".join(map(repr, label_list(labels[:_MAX_NAMED])))
    return names if len(labels) <= _MAX_NAMED else f"{names} and {len(labels) - _MAX_NAMED} more"


def _as_array(column: Any, name: str) -> NDArray[Any]:
    if isinstance(column, Iterator):  # such as zip(site, year)
        column = list(column)
    if isinstance(column, Sequence) and not isinstance(column, str | bytes):
        # NumPy would turn [1, "a"] into strings, and tuples into a second axis.
        nested = len(column) > 0 and isinstance(column[0], list | np.ndarray)
        values = np.array(column, dtype=object) if nested else _object_array(column)
    else:
        values = column if np.ma.isMaskedArray(column) else as_numpy(column)
    if values.ndim == 0:
        kind = type(column).__name__
        hint = f" Pass the column itself, as in frame[{column!r}]." if kind == "str" else ""
        raise ValueError(f"{name} must hold one label per row, got a single {kind}.{hint}")
    return values


def _encode_native(
    values: NDArray[Any], name: str, check_count: CheckCount
) -> tuple[NDArray[np.int32], NDArray[Any]]:
    if values.dtype.kind in "fmM":
        _refuse_missing(np.isnan(values), name)
    numbers, first_rows = number_distinct(values)
    labels, code_of_number = np.unique(values[first_rows], return_inverse=True)
    check_count(len(labels))
    return code_of_number.astype(np.int32).take(numbers), labels


def _encode_objects(
    values: list[Any], name: str, check_count: CheckCount
) -> tuple[NDArray[np.int32], NDArray[Any]]:
    try:
        distinct = dict.fromkeys(values)
    except TypeError as error:
        raise ValueError(
            f"{name} labels must be hashable, such as strings, numbers or tuples: {error}."
        ) from error
    if any(map(_is_missing, distinct)):
        _refuse_missing(np.fromiter(map(_is_missing, values), bool, len(values)), name)
    check_count(len(distinct))
    # Types come from all rows, as True and 1 are one key of a dictionary.
    families = sorted({_family(kind) for kind in set(map(type, values))})
    if len(families) > 1:
        raise ValueError(
            f"{name} has labels of mixed types ({', '.join(families)}). Convert them to one type."
        )
    try:
        labels = sorted(distinct)
    except TypeError as error:
        raise ValueError(f"{name} has labels of mixed or unsortable types: {error}.") from error
    code_of = {label: code for code, label in enumerate(labels)}
    codes = np.fromiter(map(code_of.__getitem__, values), np.int32, len(values))
    return codes, _label_array(labels)


def _label_array(labels: list[Any]) -> NDArray[Any]:
    """Store labels in a NumPy dtype where nothing is lost, whatever container they came in."""
    family = _family(type(labels[0])) if labels else "tuple"
    if family != "tuple" and not any(getattr(label, "tzinfo", None) for label in labels):
        is_numpy = isinstance(labels[0], np.generic)
        native = np.array(labels, dtype=None if is_numpy else _TIME_DTYPES.get(family))
        if native.ndim == 1 and label_list(native) == labels:
            return native
    return _object_array(map(_plain_label, labels))


def _plain_label(label: Any) -> Any:
    """Swap pandas' timestamps, which skops cannot load, for equal standard ones."""
    if isinstance(label, tuple):
        return tuple(map(_plain_label, label))
    if hasattr(label, "to_pydatetime"):
        plain = label.to_pydatetime(warn=False)
        plain = plain.astimezone(datetime.UTC) if plain.tzinfo else plain
        return plain if plain == label else label
    return label


def _object_array(items: Iterable[Any]) -> NDArray[Any]:
    return np.fromiter(items, dtype=object)


def _family(kind: type) -> str:
    matches = (name for name, members in _FAMILIES.items() if issubclass(kind, members))
    return next(matches, kind.__name__)


def _is_missing(label: Any) -> bool:
    if isinstance(label, tuple):
        return any(map(_is_missing, label))
    return is_missing(label)


def _refuse_missing(missing: NDArray[np.bool_], name: str) -> None:
    if missing.any():
        raise ValueError(
            f"{name} has {np.count_nonzero(missing)} missing label(s), the first in row "
            f"{missing.argmax()}. Drop those rows or give them a label."
        )


def _refuse_too_many_envs(n_labels: int) -> None:
    if n_labels > MAX_ENVS:
        raise ValueError(
            f"env has more than {MAX_ENVS} distinct labels, which is the limit on environments. "
            "If it is a continuous column, bin it first."
        )
