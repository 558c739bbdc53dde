"""The names of X's columns: record them, compare them at prediction, and look them up.

The rules and messages are scikit-learn's. Its ``validate_data`` is not called, because it takes
twice as long as predicting a row, and overlooks reordered names that are not text, such as years.
"""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np

from maxrm._data.read.spelling import fold, quote, spell
from maxrm._utils.warn import warn

_MAX_LISTED = 5


def are_text(names: list[Any] | None) -> bool:
    """Whether the names can be ``feature_names_in_``. A mix of text and others is refused."""
    kinds = set(map(type, names or ()))
    if str in kinds and len(kinds) > 1:
        raise TypeError(
            "Feature names are only supported if all input features have string names, but X "
            f"has names of the types {sorted(kind.__name__ for kind in kinds)}. Convert them, "
            "as with X.columns = X.columns.astype(str)."
        )
    return str in kinds


def check_names(estimator: Any, names: list[Any] | None) -> None:
    """Refuse names other than those of ``fit``, and warn if only one side has names."""
    had_text, has_text = hasattr(estimator, "feature_names_in_"), are_text(names)
    fitted = list(estimator.feature_names_in_) if had_text else _labels_of(estimator)
    if fitted is not None and names is not None:
        given = names if has_text else [*map(spell, names)]
        if given == fitted:
            return
        # A frame made from an array numbers its columns from 0, which names nothing.
        is_unnamed = (not had_text and _count_up(fitted)) or (not has_text and _count_up(given))
        if not is_unnamed or set(given) == set(fitted):
            raise ValueError(_describe_change(fitted, given))
    model = type(estimator).__name__
    if has_text and not had_text:
        warn(f"X has feature names, but {model} was fitted without feature names", UserWarning)
    if had_text and not has_text:
        message = f"X does not have valid feature names, but {model} was fitted with feature names"
        warn(message, UserWarning)


def spell_names(names: list[Any] | None) -> list[str] | None:
    """The `Columns.labels` for these names."""
    return None if names is None or are_text(names) else [*map(spell, names)]


def _labels_of(estimator: Any) -> list[str] | None:
    """Another library's model, such as a pipeline, has none."""
    return estimator._columns.labels if hasattr(estimator, "_columns") else None


def find_columns(wanted: Any, names: list[Any] | None, n_features: int) -> set[int]:
    """The positions of the columns that ``categorical_features`` gives by name, place or mask."""
    if wanted is None:
        return set()
    if isinstance(wanted, str | bytes) or not isinstance(wanted, Iterable):
        raise ValueError(
            f"categorical_features must be a list of column names or positions, got {wanted!r}."
        )
    wanted = [each.item() if isinstance(each, np.generic) else each for each in wanted]
    if wanted and all(isinstance(each, bool) for each in wanted):
        if len(wanted) != n_features:
            raise ValueError(
                f"categorical_features is a mask of {len(wanted)} values, "
                f"but X has {n_features} columns."
            )
        return {position for position, is_set in enumerate(wanted) if is_set}
    return {_find_column(each, names or [], n_features) for each in wanted}


def _find_column(key: Any, names: list[Any], n_features: int) -> int:
    is_whole = isinstance(key, Integral) and not isinstance(key, bool)
    is_position, is_name = is_whole and 0 <= key < n_features, key in names
    if is_position and is_name and names.index(key) != key:
        raise ValueError(
            f"categorical_features has {key}, which is the name of one column of X and the "
            "position of another. Pass a mask, such as X.columns.isin([...])."
        )
    if is_position or is_name:
        return key if is_position else names.index(key)
    if is_whole:
        reason = f"the positions of X's columns run from 0 to {n_features - 1}"
    elif not names:
        reason = "X has no column names. Give positions, or pass a frame"
    elif close := [name for name in names if fold(spell(name)) == fold(spell(key))]:
        reason = f"X spells it {close[0]!r}"
    else:
        reason = f"the columns of X are {quote(names, 20)}"
    raise ValueError(f"categorical_features has {key!r}, but {reason}.")


def _count_up(names: list[str]) -> bool:
    return all(name == str(position) for position, name in enumerate(names))


def _describe_change(fitted: list[str], given: list[str]) -> str:
    unseen, missing = sorted(set(given) - set(fitted)), sorted(set(fitted) - set(given))
    lines = ["The feature names should match those that were passed during fit."]
    for heading, names in [
        ("Feature names unseen at fit time:", unseen),
        ("Feature names seen at fit time, yet now missing:", missing),
    ]:
        if names:
            lines += [heading, *(f"- {name}" for name in names[:_MAX_LISTED])]
            lines += ["- ..."] * (len(names) > _MAX_LISTED)
    if not unseen and not missing:
        lines.append("Feature names must be in the same order as they were in fit.")
    spelt_in_fit = {fold(name): name for name in missing}
    if twin := next((name for name in unseen if fold(name) in spelt_in_fit), None):
        lines.append(f"Note that {twin!r} was spelt {spelt_in_fit[fold(twin)]!r} in fit.")
    return "\n".join(lines) + "\n"
