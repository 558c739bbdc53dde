"""A boosted fit on rows that are all in this process's memory."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from maxrm._boosting.assembly import BoostedFit
from maxrm._boosting.learners.chains import Context
from maxrm._boosting.model.features import column_of
from maxrm._boosting.plan import Plan
from maxrm._boosting.prepare.counts import find_cells
from maxrm._boosting.prepare.time import are_alike_in_turn, block_edges, blocks_of
from maxrm._boosting.prepare.weights import limit_weights
from maxrm._boosting.recipe import fit_recipe
from maxrm._boosting.rows.batches import count_batches
from maxrm._boosting.rows.dealing import Dealer, Indices, deal_to_folds
from maxrm._boosting.rows.local import LocalRows
from maxrm._boosting.rows.shard import Blend
from maxrm._boosting.scaled_loss import ScaledLoss
from maxrm._boosting.settings import Settings
from maxrm._boosting.survey import Survey
from maxrm._data.encode.columns import Columns
from maxrm._data.magnitudes import scale_weights
from maxrm._data.training import TrainingData
from maxrm._risk.losses.base import Loss
from maxrm._utils.progress import Progress
from maxrm._utils.threads import thread_map
from maxrm._utils.types import Codes, Floats

# Rows with equal X share a fold only if that leaves at least so many groups for each.
_GROUPS_PER_FOLD = 2
# The correlation of neighbouring rows' errors from which their order calls for advice.
_SERIAL_CORRELATION = 0.2
# Beyond so many classes, the out-of-fold probabilities would be most of the saved model as float64.
MANY_CLASSES = 20


class LocalFit(NamedTuple):
    """A fit, and the shards that still hold its out-of-fold scores."""

    fit: BoostedFit
    rows: LocalRows
    order: Indices  # the rows of all shards in turn
    cluster: Codes | None  # what stayed in one fold
    time_column: int | None

    def out_of_fold(self, blend: Blend) -> Floats:
        """The predictions in the user's own unit and order."""
        loss = self.rows.guide.loss
        return self._unshuffle([loss.predictions(x.out_of_fold(blend)) for x in self.rows.shards])

    def has_serial_errors(self, data: TrainingData) -> bool:
        """Whether neighbouring rows have like errors, for another reason than being sorted by y."""
        errors = self._unshuffle([x.errors(self.fit.plain.blend) for x in self.rows.shards])
        steps = np.diff(data.y)
        n_rises, n_falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
        if min(n_rises, n_falls) <= len(data.envs):
            return False
        means = np.bincount(data.env, errors) / np.maximum(np.bincount(data.env), 1)
        return are_alike_in_turn(errors - means[data.env], _SERIAL_CORRELATION)

    def _unshuffle(self, by_shard: list[Floats]) -> Floats:
        shuffled = np.concatenate(by_shard)
        values = np.empty(shuffled.shape, np.float32 if shuffled[0].size > MANY_CLASSES else float)
        values[self.order] = shuffled
        return values


def fit_in_memory(
    data: TrainingData,
    columns: Columns,
    signs: NDArray[np.int8],
    loss: Loss,
    settings: Settings,
    plan: Plan,
    rng: np.random.Generator,
    n_threads: int,
    progress: Progress,
) -> LocalFit:
    """All rows of ``data`` have weight, and it has two clusters at least."""
    data = replace(data, weight=scale_weights(data.weight))
    group = find_cells(data)  # which then stay in one fold each
    weight = limit_weights(data.weight, group)
    scaled = ScaledLoss.of(loss, data.y, weight).with_floor(data.y.min())
    survey = Survey(data, weight, columns, signs, scaled, plan, n_threads)
    layout, time_column = survey.run(rng.spawn(1)[0], with_envs=settings.offset == "regret")

    cluster, n_rows = data.cluster, len(data.y)
    if time_column is not None:
        days, units = column_of(data.X, time_column), np.arange(n_rows, dtype=np.int32)
        cluster = blocks_of(days, block_edges(days), units if cluster is None else cluster)
    elif group is not None and not data.has_own_clusters:  # a group holds its rows' copies too
        has_enough = len(np.unique(group)) >= _GROUPS_PER_FOLD * plan.n_folds
        cluster = group if has_enough else cluster
    if cluster is not None:
        cluster = np.unique(cluster, return_inverse=True)[1].astype(np.int32)
        plan = replace(plan, n_folds=max(min(plan.n_folds, int(cluster.max()) + 1), 2))

    shuffled = rng.permutation(n_rows)
    fold = deal_to_folds(data, shuffled, cluster, plan.n_folds)
    unit = (shuffled if cluster is None else cluster) % count_batches(n_rows, len(data.envs))
    by_row = replace(data, X=data.X.tocsr()) if sparse.issparse(data.X) else data
    dealer = Dealer(layout, scaled, plan.n_folds, len(data.envs))
    parts = [*enumerate(np.array_split(shuffled, -(-n_rows // plan.shard_rows)))]
    dealt = thread_map(
        lambda x: dealer.shard(x[0], by_row, x[1], fold, unit, weight), parts, n_threads
    )
    rows = LocalRows([shard for shard, _ in dealt], n_threads)
    context = Context(rows, layout, plan, progress, n_threads)
    fit = fit_recipe(context, settings, data.environments, rng)
    return LocalFit(fit, rows, np.concatenate([own for _, own in dealt]), cluster, time_column)
