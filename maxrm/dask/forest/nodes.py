"""Trees as the arrays that route rows, and the grafting of one tree onto another's leaves."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from maxrm._utils.types import Floats
from maxrm.engine.prediction import Predictor
from maxrm.engine.records import NODE_FIELDS

Nodes = dict[str, NDArray[Any]]  # as in NODE_FIELDS, but only these:
ROUTING = ("feature", "threshold", "child", "missing_left")


def single_leaf() -> Nodes:
    """The tree without a split."""
    nodes = {name: np.zeros(1, NODE_FIELDS[name]) for name in ROUTING}
    nodes["child"][0] = nodes["feature"][0] = -1
    return nodes


def find_leaves(nodes: Nodes, X: Floats) -> NDArray[np.int64]:
    """The node at which each row ends."""
    n_nodes, out = len(nodes["child"]), np.empty((len(X), 1), np.int64)
    if len(X):
        arrays = [*(nodes[name] for name in ROUTING), np.zeros(n_nodes)]
        Predictor(X.shape[1], np.array([0, n_nodes], np.int64), *arrays).apply(X, out)
    return out[:, 0]


def levels_of(nodes: Nodes) -> list[NDArray[np.intp]]:
    """The nodes at each depth, from the root down."""
    levels = [np.zeros(1, np.intp)]
    while True:
        left = nodes["child"].take(levels[-1]).astype(np.intp)
        left = left[left >= 0]
        if not len(left):
            return levels
        levels.append(np.concatenate([left, left + 1]))


def depths_of(nodes: Nodes) -> NDArray[np.intp]:
    depth = np.empty(len(nodes["child"]), np.intp)
    for number, level in enumerate(levels_of(nodes)):
        depth[level] = number
    return depth


def graft(top: Nodes, bottoms: Mapping[int, Nodes]) -> tuple[Nodes, dict[int, NDArray[np.intp]]]:
    """Put trees in the place of some leaves. Also returns where each one's nodes went.

    The top's nodes keep their places, so children still follow their parents.
    """
    end = len(top["child"])
    n_added = sum(len(bottom["child"]) - 1 for bottom in bottoms.values())
    nodes = {name: np.pad(top[name], (0, n_added)) for name in ROUTING}
    places = {}
    for leaf, bottom in bottoms.items():
        place = places[leaf] = np.arange(end - 1, end - 1 + len(bottom["child"]))
        place[0] = leaf
        for name in ROUTING:
            nodes[name][place] = bottom[name]
        nodes["child"][place] = np.where(bottom["child"] < 0, -1, bottom["child"] + end - 1)
        end += len(place) - 1
    return nodes, places
