"""Fitted models in other forms: for SHAP values, and as text."""

import math
import sys
from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils import check_scalar
from sklearn.utils.validation import check_is_fitted

from maxrm._estimators.forest import BaseForest
from maxrm._estimators.tree import BaseTree

__all__ = ["to_shap", "to_text"]

_INDENT = "|   "
_DIGITS_OF_A_DOUBLE = 17


def to_shap(model: BaseForest | BaseTree) -> dict[str, Any]:
    """Describe a fitted forest or tree in the form that ``shap.TreeExplainer`` takes.

    Parameters
    ----------
    model : MaxRMForestRegressor or MaxRMTreeRegressor

    Returns
    -------
    dict
        Copies of the trees, with the tree weights multiplied into their values. An explainer
        that is given background data overwrites its node weights, so make one per explainer.

    Notes
    -----
    Without background data, shap averages over each tree's in-bag rows, pooled over the
    environments, and works in float64. With it, shap rounds thresholds and values to float32.

    Examples
    --------
    >>> from maxrm import MaxRMForestRegressor
    >>> from maxrm.export import to_shap
    >>> X, y, env = [[0], [1]] * 50, [0, 4] * 50, ["a"] * 50 + ["b"] * 50
    >>> forest = MaxRMForestRegressor(3, bootstrap=False).fit(X, y, env=env)
    >>> len(to_shap(forest)["trees"])  # for shap.TreeExplainer(to_shap(forest))
    3
    """
    if not isinstance(model, BaseForest | BaseTree):
        raise TypeError(
            f"to_shap takes a MaxRM forest or tree, got {type(model).__name__}. Of a search pass "
            "best_estimator_, and of a pipeline the last step."
        )
    check_is_fitted(model)
    trees = []
    for index, weight in enumerate(model._tree_weights()):
        nodes = model._trees.nodes(index)
        left = nodes["child"].copy()
        right = np.where(left < 0, left, left + 1)
        trees.append(
            {
                "children_left": left,
                "children_right": right,
                "children_default": np.where(nodes["missing_left"], left, right),
                "features": nodes["feature"].copy(),
                "thresholds": nodes["threshold"].copy(),
                "values": weight * nodes["value"][:, None],
                "node_sample_weight": nodes["weight"].copy(),
            }
        )
    return {
        "trees": trees,
        "input_dtype": np.float64,
        "internal_dtype": np.float64,
        "objective": "squared_error",
        "tree_output": "raw_value",
    }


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
    tree : MaxRMTreeRegressor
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
    if not isinstance(tree, BaseTree):
        raise TypeError(
            f"to_text takes a MaxRMTreeRegressor, got {type(tree).__name__}. Of a forest pass "
            "one of its estimators_."
        )
    check_is_fitted(tree)
    check_scalar(digits, "digits", Integral, min_val=1, max_val=_DIGITS_OF_A_DOUBLE)
    if max_depth is not None:
        check_scalar(max_depth, "max_depth", Integral, min_val=0)
    names = _name_features(tree, feature_names)
    nodes = {name: array.tolist() for name, array in tree._trees.nodes(0).items()}

    lines, stack = [], [(0, 0, "")]
    while stack:
        node, depth, rule = stack.pop()
        if rule:
            lines.append(_INDENT * (depth - 1) + rule)
        left = nodes["child"][node]
        if left < 0 or depth == max_depth:
            kind = "value" if left < 0 else "more splits, mean value"
            lines.append(f"{_INDENT * depth}{kind}: {_spell(nodes['value'][node], digits)}")
            continue
        to_left, to_right = _rules(
            names[nodes["feature"][node]],
            nodes["threshold"][node],
            nodes["missing_left"][node],
            digits,
        )
        stack += [(left + 1, depth + 1, to_right), (left, depth + 1, to_left)]
    return "\n".join(lines)


def _name_features(tree: BaseTree, given: Iterable[str] | None) -> list[str]:
    n_features = tree.n_features_in_
    if given is None:
        given = getattr(tree, "feature_names_in_", (f"x{j}" for j in range(n_features)))
    names = [given] if isinstance(given, str) else list(given)
    if len(names) != n_features:
        raise ValueError(
            f"feature_names has {len(names)} names, but the tree has {n_features} features."
        )
    return names


def _rules(name: str, threshold: float, missing_left: bool, digits: int) -> tuple[str, str]:
    if threshold == sys.float_info.max and not missing_left:
        return f"{name} is not missing", f"{name} is missing"
    number = _spell(threshold, digits)
    left, right = f"{name} <= {number}", f"{name} > {number}"
    return (f"{left} or missing", right) if missing_left else (left, f"{right} or missing")


def _spell(number: float, digits: int) -> str:
    # Rounding the whole part would make all timestamps look alike.
    to_first_decimal = int(math.log10(abs(number))) + 2 if abs(number) >= 1 else 0
    if to_first_decimal <= _DIGITS_OF_A_DOUBLE:
        digits = max(digits, to_first_decimal)
    return f"{number:.{digits}g}"
