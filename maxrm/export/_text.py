"""A tree's rules as text."""

import math
import sys
from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils import check_scalar
from sklearn.utils.validation import check_is_fitted

from maxrm._data.encode.columns import Category
from maxrm._data.read.labels import label_list
from maxrm._forest.estimators.tree import BaseTree
from maxrm._forest.model.leaves import ClassLeaves, LinearLeaves
from maxrm._risk.losses.classes import raise_to_floor
from maxrm.export._dates import spell_days
from maxrm.export._model import column_names, unfreeze

_INDENT = "|   "
_DIGITS_OF_A_DOUBLE = 17


def to_text(
    tree: BaseTree,
    *,
    feature_names: Iterable[str] | None = None,
    max_depth: int | None = None,
    digits: int = 6,
) -> str:
    """Write out a fitted tree's rules.

    Parameters
    ----------
    tree : MaxRMTreeRegressor or MaxRMTreeClassifier
        Fitted alone, or one of a forest's ``estimators_``.
    feature_names : iterable of str, optional
        By default the column names seen in ``fit``, or else ``x0``, ``x1`` and so on.
    max_depth : int, optional
        Show only this many levels of splits, and the mean prediction of what lies below.
    digits : int, default=6
        Significant digits. Large numbers get more, up to their first decimal; 17 is exact.

    Returns
    -------
    str
        A split on a categorical column lists the levels that go each way; "missing" includes the
        levels that ``fit`` saw once or never. A linear leaf is a value and a line for each slope. A
        slope counts from the start of its range, and stops at the end; a missing value is taken as
        the feature's mean, and so is a wild one if ``fit`` saw such.

    Examples
    --------
    >>> from maxrm import MaxRMTreeRegressor
    >>> from maxrm.export import to_text
    >>> X, y, env = [[20], [20], [50]] * 10, [1, 1, 4] * 10, ["a", "b"] * 15
    >>> tree = MaxRMTreeRegressor(min_samples_leaf=5).fit(X, y, env=env)
    >>> print(to_text(tree, feature_names=["age"]))
    age <= 35 or missing
    |   value: 1
    age > 35
    |   value: 4
    """
    if not isinstance(tree := unfreeze(tree), BaseTree):
        raise TypeError(
            f"to_text takes a MaxRM tree, got {type(tree).__name__}. Of a forest pass "
            "one of its estimators_. A boosted model's trees mean nothing alone, as each only "
            "corrects the others: chains_ tells what it is made of, and explain what it has learnt."
        )
    check_is_fitted(tree)
    check_scalar(digits, "digits", Integral, min_val=1, max_val=_DIGITS_OF_A_DOUBLE)
    if max_depth is not None:
        check_scalar(max_depth, "max_depth", Integral, min_val=0)
    names = _name_features(tree, feature_names)
    nodes = {name: array.tolist() for name, array in tree._trees.nodes(0).items()}
    categories, leaves = tree._columns.categories, _LeafWriter(tree, names, digits)

    lines: list[str] = []
    # With each node go the codes of the levels that can reach it, by categorical feature.
    stack = [(0, 0, "", {at: range(len(each.levels)) for at, each in categories.items()})]
    while stack:
        node, depth, rule, reach = stack.pop()
        if rule:
            lines.append(_INDENT * (depth - 1) + rule)
        left, feature, threshold = (nodes[name][node] for name in ("child", "feature", "threshold"))
        if left < 0 or depth == max_depth:
            lines += [_INDENT * depth + line for line in leaves.describe(node)]
            continue
        name, missing_left, reaches = names[feature], nodes["missing_left"][node], [reach, reach]
        if threshold == sys.float_info.max and not missing_left:
            rules = [f"{name} is not missing", f"{name} is missing"]
        else:
            if feature in categories:
                cut = max(0, math.floor(threshold) + 1 - reach[feature].start)
                sides = reach[feature][:cut], reach[feature][cut:]
                rules = [f"{name} in {_list_levels(categories[feature], side)}" for side in sides]
                reaches = [reach | {feature: side} for side in sides]
                if (gap_place := categories[feature].gap_place) is not None:
                    missing_left = gap_place <= threshold
            else:
                limit = _spell_value(tree, feature, threshold, digits)
                rules = [f"{name} {sign} {limit}" for sign in ("<=", ">")]
            rules[0 if missing_left else 1] += " or missing"
        stack += [(left + side, depth + 1, rules[side], reaches[side]) for side in (1, 0)]
    return "\n".join(lines)


class _LeafWriter:
    """Says what a leaf predicts, or what the leaves under a split do on average."""

    def __init__(self, tree: BaseTree, names: list[str], digits: int) -> None:
        self._tree, self._names, self._digits = tree, names, digits
        self._nodes, self._leaves = tree._trees.arrays, tree._trees.leaves
        self._leaf_of_node = np.cumsum(self._nodes["child"] < 0) - 1

    def describe(self, node: int) -> list[str]:
        is_leaf = self._nodes["child"][node] < 0
        if isinstance(self._leaves, ClassLeaves):
            return [f"{'' if is_leaf else 'more splits, mean '}{self._classes(self._leaves, node)}"]
        if isinstance(self._leaves, LinearLeaves):
            return self._line(self._leaves, node) if is_leaf else ["more splits"]
        kind = "value" if is_leaf else "more splits, mean value"
        return [f"{kind}: {self._spell(self._nodes['value'][node])}"]

    def _classes(self, leaves: ClassLeaves, node: int) -> str:
        total, stack = np.zeros(len(leaves.floor)), [node]
        while stack:
            below = stack.pop()
            if (left := self._nodes["child"][below]) >= 0:
                stack += [left, left + 1]
                continue
            slots = slice(*leaves.first_slot[self._leaf_of_node[below] :][:2])
            share = self._nodes["weight"][below] / self._nodes["weight"][node]
            total[leaves.label[slots]] += share * leaves.probability[slots]
        probabilities, labels = raise_to_floor(total, leaves.floor), label_list(self._tree.classes_)
        order = [at for at in np.argsort(-probabilities, kind="stable") if total[at] > 0]
        shown = ", ".join(f"{labels[at]!r}: {self._spell(probabilities[at])}" for at in order)
        return f"probabilities: {{{shown}}}"

    def _line(self, leaves: LinearLeaves, node: int) -> list[str]:
        leaf, (features, size, centre, spread, _) = self._leaf_of_node[node], leaves.covariates
        intercept, slopes = leaves.coefficients[leaf, 0], leaves.coefficients[leaf, 1:]
        lows, highs = (leaves.limits[leaf] * spread + centre) * size
        lines = [f"value: {self._spell(intercept + slopes @ leaves.limits[leaf, 0])}"]
        for feature, slope, low, high in zip(
            features, slopes / spread / size, lows, highs, strict=True
        ):
            if slope != 0 and low < high:
                lines.append(
                    f"  {'+' if slope > 0 else '-'} {self._spell(abs(slope))} per "
                    f"{self._name_range(feature, low, high)}"
                )
        return lines

    def _name_range(self, feature: int, low: float, high: float) -> str:
        levels = self._tree._columns.levels(feature)
        if levels is None:
            unit = "day" if feature in self._tree._columns.dates else "unit"
            start, end = (_spell_value(self._tree, feature, x, self._digits) for x in (low, high))
            return f"{unit} of {self._names[feature]} from {start} to {end}"
        # A limit between two levels is the mean that stands for missing values.
        first, last = math.floor(round(low, 6)), math.ceil(round(high, 6))
        steps = ", ".join(map(repr, levels[first : last + 1]))
        return (
            f"step of {self._names[feature]} along [{steps}], "
            f"from step {self._spell(round(low - first, 12) + 0.0)} to {self._spell(high - first)}"
        )

    def _spell(self, number: Any) -> str:
        return _spell(float(number), self._digits)


def _name_features(tree: BaseTree, given: Iterable[str] | None) -> list[str]:
    n_features = tree.n_features_in_
    if given is None:
        return column_names(tree)
    names = [given] if isinstance(given, str) else list(given)
    if len(names) != n_features:
        raise ValueError(
            f"feature_names has {len(names)} names, but the tree has {n_features} features."
        )
    return names


def _list_levels(category: Category, codes: range) -> str:
    levels: list[Any] = category.levels[codes.start : codes.stop]
    return f"{{{', '.join(map(repr, levels if category.is_ordered else sorted(levels)))}}}"


def _spell_value(tree: BaseTree, feature: int, value: float, digits: int) -> str:
    if (column := tree._columns.dates.get(feature)) is None:
        return _spell(value, digits)
    if column.kind == "duration":
        return f"{_spell(value, digits)} days"
    return spell_days(np.array([value]), column)[0]


def _spell(number: float, digits: int) -> str:
    # Rounding the whole part would make all timestamps look alike.
    to_first_decimal = int(math.log10(abs(number))) + 2 if abs(number) >= 1 else 0
    if to_first_decimal <= _DIGITS_OF_A_DOUBLE:
        digits = max(digits, to_first_decimal)
    return f"{number:.{digits}g}"
