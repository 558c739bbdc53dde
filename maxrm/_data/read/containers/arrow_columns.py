"""Arrow's chunked arrays, be they a table's columns or pandas'.

Most of Arrow's kernels take only some of its types. So values are made by ``to_pylist``, which
takes all. A long column is first reduced to its distinct values where that is sure to work.
"""

import sys
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from maxrm._data.read.containers import special_types
from maxrm._data.read.factors import (
    MIN_ROWS_FOR_LIBRARY,
    Factor,
    factorize,
    is_missing,
    merge_orders,
    rounded_to,
)
from maxrm._data.read.times import Times
from maxrm._utils.types import Floats

# Types go by the names of their classes, or of themselves, so that pyarrow need not be imported.
_TEXTS = frozenset({"string", "large_string", "binary", "large_binary"})
_INTEGERS = frozenset(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))
_FLOATS = {"halffloat": np.float16, "float": np.float32, "double": np.float64}
NUMBERS = _INTEGERS | _FLOATS.keys()


def as_chunked(values: Any) -> Any:
    """An Arrow array, or one that pandas holds, as a chunked array. For all else, None."""
    arrow = sys.modules.get("pyarrow")
    if arrow is None:
        return None
    if hasattr(getattr(values, "dtype", None), "pyarrow_dtype"):
        values = getattr(values, "array", values).__arrow_array__()
    if isinstance(values, arrow.Array):
        return arrow.chunked_array([values])
    return values if isinstance(values, arrow.ChunkedArray) else None


def unpack(column: Any, name: str, holds_codes: bool) -> Floats | Factor | Times:
    spelt = str(column.type)
    if spelt in _TEXTS:
        return _factorize(column, spelt)
    if not holds_codes and (spelt in NUMBERS or spelt == "bool"):
        return column.to_numpy().astype(np.float64, copy=False)
    types, kind = sys.modules["pyarrow"].types, _type_of_values(column.type)
    if (
        types.is_timestamp(column.type)
        or types.is_date(column.type)
        or types.is_duration(column.type)
    ):
        return Times(column.to_numpy(), getattr(kind, "tz", None))
    if _is_nested(kind) or types.is_interval(kind):
        raise special_types.refusal_of_nesting(name)
    if getattr(kind, "extension_name", None) == special_types.PERIOD:
        ordinals = column.combine_chunks().storage.to_numpy(zero_copy_only=False)
        return special_types.starts_of_periods(ordinals, kind.__arrow_ext_serialize__())
    factor = _factorize(column, spelt)
    if types.is_dictionary(column.type):
        factor = replace(factor, is_declared=True)
        if column.type.ordered:
            orders = [_as_list(chunk.dictionary) for chunk in column.chunks]
            factor = factor.in_order(merge_orders(orders, name))
    return rounded_to(factor, _FLOATS.get(str(kind)))


def as_array(column: Any) -> NDArray[Any]:
    """Like ``np.asarray``, which refuses some types, and fills a dictionary's gaps with a level."""
    types, kind = sys.modules["pyarrow"].types, column.type
    if types.is_primitive(kind) or str(kind) in _TEXTS or _is_nested(_type_of_values(kind)):
        return np.asarray(column)
    return _factorize(column, str(kind)).as_objects()


def _is_nested(kind: Any) -> bool:
    """Whether a row holds several values. In a union it holds one, and so does an interval."""
    if getattr(kind, "extension_name", None) == special_types.INTERVAL:
        return False
    types, kind = sys.modules["pyarrow"].types, getattr(kind, "storage_type", kind)
    return types.is_nested(kind) and not types.is_union(kind)


def _type_of_values(kind: Any) -> Any:
    """The type under any encodings."""
    while type(kind).__name__ in ("DictionaryType", "RunEndEncodedType"):
        kind = kind.value_type
    return kind


def _factorize(column: Any, spelt: str) -> Factor:
    if len(column) >= MIN_ROWS_FOR_LIBRARY:
        if spelt in _TEXTS or spelt in _INTEGERS:
            return _merge_dictionaries(column.dictionary_encode())
        if spelt.startswith("dictionary"):
            return _merge_dictionaries(column)
    return factorize(column.to_pylist() if spelt in _TEXTS else _as_list(column))


def _as_list(array: Any) -> list[Any]:
    kind = _type_of_values(array.type)
    if getattr(kind, "extension_name", None) == special_types.INTERVAL:
        return special_types.as_intervals(array.to_pylist(), kind.__arrow_ext_serialize__())
    return array.to_pylist()


def _merge_dictionaries(column: Any) -> Factor:
    """Each chunk has its own dictionary, which may repeat values, hold nulls or go unused."""
    code_of: dict[Any, int] = {None: -1}
    codes, dictionary = [], None
    for chunk in column.chunks:
        if dictionary is None or not chunk.dictionary.equals(dictionary):
            dictionary = chunk.dictionary
            values = (None if is_missing(value) else value for value in _as_list(dictionary))
            merged = np.array([*(code_of.setdefault(v, len(code_of) - 1) for v in values), -1])
        codes.append(merged.take(chunk.indices.cast("int64").fill_null(-1).to_numpy()))
    factor = Factor([*code_of][1:], np.concatenate(codes))
    is_used = factor.counts() > 0
    if is_used.all():
        return factor
    return factor.renamed(
        [v if used else None for v, used in zip(factor.values, is_used, strict=True)]
    )
