"""How the rows of a fit become bytes: the features, their bins, and their places in the lanes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from maxrm._boosting.model.edges import Edges
from maxrm._boosting.model.features import Features, row_blocks, take_block
from maxrm._boosting.plan import Shape
from maxrm._boosting.prepare.binning import Binned
from maxrm._boosting.prepare.derived import LEVELS_PER_FEATURE
from maxrm._boosting.prepare.design import Regressors
from maxrm._data.encode.columns import Columns
from maxrm._data.training import TrainingData
from maxrm._utils.caching import cached_property
from maxrm._utils.types import Codes, Floats, Mask
from maxrm.engine.chains import LANES, Bytes, ByteTable, Lanes

# However few the features are, a leaf considers this many cuts.
_LEAST_CUTS = 4
# A leaf draws this many groups of lanes, times the square root of their number.
_GROUPS_DRAWN = 1.5


@dataclass(frozen=True, eq=False)
class Layout:
    """After the model's own features come those of the environment, which only the regret uses."""

    features: Features
    known_edges: Edges
    env_codes: Bytes  # of shape (n_env_features, n_cells)
    has_gaps: Mask  # by feature
    sign: NDArray[np.int8]
    regressors: Regressors
    n_levels: dict[int, int]  # of the text columns that had too few gaps to learn from

    @classmethod
    def of(
        cls,
        features: Features,
        bins: Sequence[Binned],
        columns: Columns,
        signs: NDArray[np.int8],
        env_of_cell: Codes | None,
    ) -> Self:
        """``env_of_cell`` is given if the environment is to be a feature."""
        env_codes = _encode_envs(env_of_cell)
        has_gaps = np.append([each.counts[0] > 0 for each in bins], (env_codes == 0).any(axis=1))
        has_gaps[[*columns.n_missing]] = True
        sign = np.append(signs, np.zeros(len(has_gaps) - len(signs), np.int8))
        n_levels = {at: len(each.levels) for at, each in columns.with_gap_places().items()}
        edges = Edges.of([each.edges for each in bins])
        return cls(
            features,
            edges,
            env_codes,
            has_gaps,
            sign,
            Regressors.of(features, bins, columns),
            n_levels,
        )

    @property
    def n_features(self) -> int:
        return len(self.sign)

    @property
    def is_known(self) -> Mask:
        """Which features `predict` has."""
        return np.arange(self.n_features) < self.features.n_features

    @property
    def is_direct(self) -> Mask:
        """Which of those are not axes."""
        return np.arange(self.n_features) < self.features.n_direct

    def encode(self, data: TrainingData, rows: NDArray[np.intp]) -> ByteTable:
        """The codes of these rows, in this order. A sparse X must be a CSR array."""
        by_column = self.known_edges.room_for(len(rows), len(self.env_codes))
        for block in row_blocks(data.X, len(rows)):
            own = rows[block]
            X = take_block(data.X, own)
            places = {column: each[own] for column, each in data.own_places.items()}
            self.known_edges.encode([X, self.features.derive(X, places)], by_column[:, block])
        for feature, by_cell in enumerate(self.env_codes, self.features.n_features):
            by_column[feature, : len(rows)] = by_cell.take(data.env[rows])
        return ByteTable(by_column, self._lane_features, len(rows))

    def encode_column(self, column: int, values: Floats) -> Bytes:
        edges = Edges(self.known_edges.edge, self.known_edges.first_edge[column : column + 2])
        edges.encode([values[:, None]], codes := edges.room_for(len(values)))
        return np.asarray(codes[0])

    def lanes_for(self, allowed: Mask, shape: Shape) -> tuple[Lanes, int]:
        """The lanes for trees that split on these features, and the groups that a leaf draws."""
        feature, allowed = self._lane_features, allowed & self._varies
        n_allowed, n_all = max(int(np.count_nonzero(allowed)), 1), len(feature) // LANES
        n_groups = min(max(round(_GROUPS_DRAWN * math.sqrt(n_all)), shape.least_groups), n_all)
        cuts = max(shape.cuts, _LEAST_CUTS / n_allowed) * n_all / n_groups
        # A feature's first lanes are always considered, so that no huge effect is ever overlooked.
        chance = cuts - self._lane_ranks
        chance = np.ceil(255 * np.clip(chance, 0, 1) * allowed[feature]).astype(np.uint8)
        has_gaps = self.has_gaps[feature].astype(np.uint8)
        top = self._top[feature].astype(np.uint8)
        return Lanes(feature, top, has_gaps, self.sign[feature], chance), n_groups

    @cached_property
    def _top(self) -> NDArray[np.int64]:
        of_envs = self.env_codes.max(axis=1, initial=1)
        return np.append(np.diff(self.known_edges.first_edge), of_envs)

    @cached_property
    def _lane_ranks(self) -> NDArray[np.intp]:
        """For each lane, how many before it hold the same feature."""
        groups = self._lane_features.reshape(-1, LANES)
        return np.tril(groups[:, :, None] == groups[:, None, :], -1).sum(axis=2).ravel()

    @cached_property
    def _varies(self) -> Mask:
        return (self._top > 1) | self.has_gaps

    @cached_property
    def _lane_features(self) -> NDArray[np.int32]:
        """The features are dealt out to the groups. Those with many bins fill the spare lanes."""
        features = np.flatnonzero(self._varies) if self._varies.any() else np.zeros(1, np.intp)
        n_groups, groups = -(-len(features) // LANES), []
        for own in (features[first::n_groups] for first in range(n_groups)):
            by_bins = own[np.argsort(-self._top[own], kind="stable")]
            spare = by_bins[: max(np.count_nonzero(self._top[own] > 2), 1)]
            groups.append(np.append(own, np.resize(spare, LANES - len(own))))
        return np.concatenate(groups).astype(np.int32)


def _encode_envs(env_of_cell: Codes | None) -> Bytes:
    """Each grouping's environments as the codes of one feature, or of several if they are many."""
    if env_of_cell is None:
        return np.zeros((0, 0), np.uint8)
    features = []
    for env in env_of_cell.T:
        part, code = np.divmod(env - env.min(), LEVELS_PER_FEATURE)
        features += [np.where(part == each, code + 1, 0) for each in np.unique(part)]
    return np.array(features, np.uint8)
