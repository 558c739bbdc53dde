"""Settling a fit's layout from its rows, or from a sample of them, with the help of a pilot."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from maxrm._boosting.learners.chains import Chains, Context
from maxrm._boosting.model.features import column_of
from maxrm._boosting.plan import Plan
from maxrm._boosting.prepare.axes import MOST_FEATURES, axis_candidates, find_axes
from maxrm._boosting.prepare.binning import Binner
from maxrm._boosting.prepare.derived import choose_features
from maxrm._boosting.prepare.layout import Layout
from maxrm._boosting.prepare.time import are_alike_in_turn
from maxrm._boosting.rows.dealing import Dealer, deal_to_folds
from maxrm._boosting.rows.local import LocalRows
from maxrm._boosting.rows.shard import Blend
from maxrm._boosting.scaled_loss import ScaledLoss
from maxrm._data.encode.columns import Columns
from maxrm._data.training import TrainingData
from maxrm._utils.progress import Progress
from maxrm._utils.types import Floats

_PILOT_ROWS, _PILOT_RATE = 16_384, 0.3
_ROUNDS_TO_RANK, _ROUNDS_TO_JUDGE = 10, 20
_AXIS_BINS = 63
_MOST_SERIES = 12  # columns that are tried as the labels of series


class Findings(NamedTuple):
    layout: Layout
    time_column: int | None  # the date in which neighbours have like errors


@dataclass(frozen=True, eq=False)
class Survey:
    """``weight`` is that for fitting. ``signs`` are the monotone constraints, by column."""

    data: TrainingData
    weight: Floats
    columns: Columns
    signs: NDArray[np.int8]
    loss: ScaledLoss
    plan: Plan
    n_threads: int

    def run(self, rng: np.random.Generator, *, with_envs: bool) -> Findings:
        """``with_envs`` makes the environment a feature, for the regret."""
        data, plan = self.data, self.plan
        features = choose_features(data, self.columns, self.signs)
        tables = [data.X, features.derive(data.X, data.own_places)]
        binner = Binner.of(data.environments, self.n_threads)
        binner = binner._replace(huge=self.loss.find_huge_rows(data.y))
        bins = binner.bin_tables(tables, plan.most_bins)
        n_bins = np.array([len(each.edges) for each in bins[: features.n_columns]])
        is_free = (self.signs == 0) & plan.has_axes
        is_free[[*data.own_places]] = False
        for_axes = axis_candidates(n_bins, is_free)
        dates = [at for at, date in sorted(self.columns.dates.items()) if date.kind == "date"]
        dates = [] if data.has_own_clusters else dates

        time_column = None
        if dates or len(for_axes) > MOST_FEATURES:
            layout = Layout.of(features, bins, self.columns, self.signs, None)
            gains, rows, errors = self._run_pilot(layout, rng, judges=bool(dates))
            for_axes = np.sort(
                for_axes[np.argsort(-gains[for_axes], kind="stable")][:MOST_FEATURES]
            )
            series = self._name_series(n_bins) if dates else []
            time_column = next(
                (at for at in dates if self._follows(at, series, rows, errors)), None
            )
        features = features._replace(axes=find_axes(data.X, for_axes))
        if features.axes is not None:
            on_axes = features._replace(levels=(), cycles=()).derive(data.X)
            bins += binner.bin_tables([on_axes], _AXIS_BINS)
        env_of_cell = data.environments.env_of_cell if with_envs else None
        layout = Layout.of(features, bins, self.columns, self.signs, env_of_cell)
        return Findings(layout, time_column)

    def _run_pilot(
        self, layout: Layout, rng: np.random.Generator, *, judges: bool
    ) -> tuple[Floats, NDArray[np.intp], Floats]:
        """The features' gains; and some rows with their errors, which are honest if it judges."""
        data, plan = self.data, replace(self.plan, n_folds=2)
        data = replace(data, X=data.X.tocsr()) if sparse.issparse(data.X) else data
        shuffled = rng.permutation(len(data.y))
        fold = deal_to_folds(data, shuffled, None, plan.n_folds)
        dealer = Dealer(layout, self.loss, plan.n_folds, len(data.envs))
        shard, rows = dealer.shard(0, data, shuffled[:_PILOT_ROWS], fold, shuffled, self.weight)
        context = Context(LocalRows([shard], self.n_threads), layout, plan, Progress())
        shape = plan.own._replace(learning_rate=_PILOT_RATE, row_fraction=1.0)
        chains = Chains(context, "pilot", shape, Blend({}), layout.is_known, rng)
        size = context.pooled_loss("pilot")
        tasks = chains.tasks(_ROUNDS_TO_JUDGE if judges else _ROUNDS_TO_RANK, size)
        chains.record(context.rows.grow(tasks if judges else tasks[:1]))
        return chains.gains(), rows, shard.errors(Blend({"pilot": 1.0}))

    def _follows(
        self, column: int, series: list[Any], rows: NDArray[np.intp], errors: Floats
    ) -> bool:
        days = column_of(self.data.X, column)[rows]
        if len(np.unique(days)) < 2 * self.plan.n_folds:
            return False
        order = np.argsort(days, kind="stable")[: np.count_nonzero(~np.isnan(days))]
        if self.data.cluster is not None:  # a row's copies have its error, but not for their date
            order = order[np.sort(np.unique(self.data.cluster[rows[order]], True)[1])]
        if are_alike_in_turn(errors[order]):
            return True
        # A table may hold many series, one for each environment or for each shop in some column.
        for labels in series:
            own = np.unique(labels[rows], return_inverse=True)[1]
            by_series = order[np.argsort(own[order], kind="stable")]
            if are_alike_in_turn((errors - _means_by(own, errors))[by_series]):
                return True
        return False

    def _name_series(self, n_bins: NDArray[np.intp]) -> list[Any]:
        """What may tell series apart: the environment, text, and numbers with few values."""
        data, text = self.data, self.columns.categories
        few = np.flatnonzero((n_bins > 1) & (n_bins < self.plan.most_bins // 2)).tolist()
        chosen = [*text, *(at for at in few if at not in text and at not in self.columns.dates)]
        columns = (data.own_places.get(at, column_of(data.X, at)) for at in chosen[:_MOST_SERIES])
        return [data.env, *columns]


def _means_by(group: NDArray[np.integer], values: Floats) -> Floats:
    return np.asarray((np.bincount(group, values) / np.maximum(np.bincount(group), 1))[group])
