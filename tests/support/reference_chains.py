"""Chains in plain NumPy: every cut is tried on the rows themselves, in floating point."""

import numpy as np
from scipy.special import expit, softmax


def derivatives(link, y, scores):
    if link == "identity":
        return scores - y, np.ones_like(scores)
    if link == "log":
        return np.exp(scores) - y, np.exp(scores)
    mean = expit(scores) if link == "logit" else softmax(scores, axis=0)
    target = y if link == "logit" else y == np.arange(len(scores))[:, None]
    return mean - target, mean * (1 - mean)


def best_split(codes, g, h, rows, shape):
    """The gain, the feature and the rows that go left."""
    best = 0.0, None, None
    if len(rows) < 2 * shape.least_rows:
        return best
    g, h, least = g[rows], h[rows], (shape.least_rows - 0.5) * h[rows].mean()
    for feature, column in enumerate(codes[rows].T):
        below = (column > 0) & (column <= np.unique(column[column > 0])[:, None])
        sides = np.r_[below, below | (column == 0)]
        left_g, left_h = sides @ g, sides @ h
        right_g, right_h = g.sum() - left_g, h.sum() - left_h
        gain = left_g**2 / (left_h + shape.ridge) + right_g**2 / (right_h + shape.ridge)
        gain -= g.sum() ** 2 / (h.sum() + shape.ridge)
        gain[np.minimum(left_h, right_h) < least] = 0
        if gain.max(initial=0) > best[0]:
            best = gain.max(), feature, rows[sides[gain.argmax()]]
    return best


def reference_chain(codes, link, y, weight, shape, n_rounds):
    """The scores of the rows that have weight, the gains by feature, and the splits' features."""
    scores = np.zeros((int(y.max()) + 1 if link == "softmax" else 1, len(y)))
    gains, features = np.zeros(codes.shape[1]), []
    for _ in range(n_rounds):
        gradients, curvatures = derivatives(link, y, scores)
        for own, g, h in zip(scores, weight * gradients, weight * curvatures, strict=True):
            leaves = [np.flatnonzero(weight)]
            splits = [best_split(codes, g, h, leaves[0], shape)]
            while len(leaves) < shape.most_leaves:
                leaf = int(np.argmax([split[0] for split in splits]))
                gain, feature, left = splits[leaf]
                if feature is None:
                    break
                gains[feature] += gain
                features.append(feature)
                leaves.append(np.setdiff1d(leaves[leaf], left))
                leaves[leaf] = left
                splits[leaf] = best_split(codes, g, h, left, shape)
                splits.append(best_split(codes, g, h, leaves[-1], shape))
            for rows in leaves:
                newton = -g[rows].sum() / (h[rows].sum() + shape.ridge)
                own[rows] += shape.step * (newton if link == "identity" else np.clip(newton, -4, 4))
    return scores, gains, features


def walk_small_trees(trees, edges, X, n_outputs):
    """The sum of saved trees, as docs/saving.md describes them."""
    total, split, first_leaf = np.zeros((len(X), n_outputs)), 0, 0
    for n_splits, output in zip(trees.n_splits.tolist(), trees.output, strict=True):
        leaf = np.zeros(len(X), int)
        for s in range(n_splits):
            x = X[:, trees.feature[split]]
            threshold = edges.edge[edges.first_edge[trees.feature[split]] + trees.cut[split] - 1]
            goes_right = np.where(np.isnan(x), not trees.missing_left[split], x > threshold)
            leaf[(leaf == trees.leaf[split]) & goes_right] = s + 1
            split += 1
        total[:, output] += trees.value[first_leaf + leaf]
        first_leaf += n_splits + 1
    return total
