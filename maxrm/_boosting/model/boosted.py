"""A fitted boosted model: parts that are added up on the scale of a link."""

import threading
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from maxrm._boosting.model.edges import Edges
from maxrm._boosting.model.features import Features, dense, row_blocks, take_block
from maxrm._boosting.model.parts import Part
from maxrm._risk.losses.links import INVERSE_LINKS
from maxrm._utils.threads import count_threads, worker_map
from maxrm._utils.types import Floats


class ForestPart(Protocol):
    """The forests in a model that was saved in format 3 or before."""

    def predict(self, X: Floats, n_jobs: int | None) -> Floats: ...

    def pack(self) -> dict[str, Any]: ...


@dataclass(frozen=True, eq=False)
class BoostedModel:
    """The inverse link of an intercept plus weighted parts."""

    link: str  # a key of INVERSE_LINKS
    intercept: Floats  # by output: one, or under the softmax one for each class
    importances: Floats  # by column of X
    features: Features
    edges: Edges | None  # None if there are no parts
    parts: tuple[tuple[Part, float], ...]
    has_floor: bool = False  # predictions below 0 are raised to it
    forests: ForestPart | None = None

    def predict(self, X: Any, n_jobs: int | None) -> Floats:
        raw = self.predict_raw(X, n_jobs)
        if self.has_floor:
            np.maximum(raw, 0, out=raw)
        return INVERSE_LINKS[self.link](raw if self.link == "softmax" else raw[:, 0])

    def predict_raw(self, X: Any, n_jobs: int | None) -> Floats:
        """On the link's scale and before the floor, in the shape (n_rows, n_outputs)."""
        raw = np.tile(self.intercept, (X.shape[0], 1))
        blocks = row_blocks(X, X.shape[0])
        n_threads = count_threads(n_jobs) if len(blocks) > 1 else 1
        worker_map(lambda stop: partial(self._add_block, X, raw, stop), blocks, n_threads)
        if self.forests is not None:
            raw += self.forests.predict(dense(X), n_jobs).reshape(raw.shape)
        return raw

    def _add_block(self, X: Any, raw: Floats, stop: threading.Event | None, rows: slice) -> None:
        if self.edges is None:
            return
        block = take_block(X, rows)
        codes = self.edges.room_for(block.shape[0])
        self.edges.encode([block, self.features.derive(block)], codes)
        for part, weight in self.parts:
            scores = np.zeros((len(self.intercept), block.shape[0]))
            part.add(codes, scores, stop)
            raw[rows] += scores.T * weight
