"""Chains in plain NumPy, on codes with a row for each feature and 0 for a missing value."""

import numpy as np
from scipy.special import expit, softmax


def derivatives(kernel, y, scores):
    """The gradients and curvatures, in the shape of the scores. The Tweedie power is 1."""
    if kernel == "squared":
        return scores - y, np.ones_like(scores)
    if kernel == "tweedie":
        return np.exp(scores) - y, np.exp(scores)
    mean = expit(scores) if kernel == "logistic" else softmax(scores, axis=0)
    target = y if kernel == "logistic" else y == np.arange(len(scores))[:, None]
    return mean - target, mean * (1 - mean)


def goes_right(column, cut, missing_left):
    return np.where(column == 0, not missing_left, column > cut)


def walk(trees, codes):
    """For each tree, each row's leaf and the leaves' values."""
    splits = zip(trees.leaf, trees.feature, trees.cut, trees.missing_left, strict=True)
    first_leaf = 0
    for n_splits in trees.n_splits.tolist():
        leaf = np.zeros(codes.shape[1], int)
        for new_leaf in range(1, n_splits + 1):
            parent, feature, cut, missing_left = next(splits)
            leaf[(leaf == parent) & goes_right(codes[feature], cut, missing_left)] = new_leaf
        yield leaf, trees.value[first_leaf : first_leaf + n_splits + 1]
        first_leaf += n_splits + 1


def sum_of_trees(trees, codes):
    return sum(values[leaf].T.astype(float) for leaf, values in walk(trees, codes))


def gain_of(gradient, right, ridge):
    """What a split gains under the squared error, whose rows each have a curvature of 1."""
    parts = gradient[right], gradient[~right], gradient
    return np.dot([1, 1, -1], [part.sum() ** 2 / (len(part) + ridge) for part in parts])


def best_gain(codes, gradient, least_rows, ridge):
    """Try every cut of every feature, with the missing values on either side."""
    sides = (
        goes_right(column, cut, missing_left)
        for column in codes
        for cut in range(1, int(column.max()) + 1)
        for missing_left in (False, True)
    )
    allowed = [right for right in sides if min(right.sum(), (~right).sum()) >= least_rows]
    return max((gain_of(gradient, right, ridge) for right in allowed), default=0.0)


def design_matrix(design, codes):
    """A column for each term of a linear start, and a last one for the intercept."""
    columns = [
        value[codes[feature]] * (term[codes[feature]] == each)
        for feature, term, value in zip(*design, strict=True)
        for each in range(int(term.max()) + 1)
    ]
    return np.column_stack([*columns, np.ones(codes.shape[1])])
