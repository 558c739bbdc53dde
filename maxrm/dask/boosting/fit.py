"""A boosted model from rows that stay on the cluster: the passes, and then the usual recipe."""

from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from maxrm._boosting.in_memory import LocalFit
from maxrm._boosting.learners.chains import Context
from maxrm._boosting.prepare.counts import repeat_counted_rows
from maxrm._boosting.prepare.time import block_edges
from maxrm._boosting.prepare.weights import most_weight
from maxrm._boosting.recipe import fit_recipe
from maxrm._boosting.rows.batches import count_batches
from maxrm._boosting.rows.dealing import Dealer
from maxrm._boosting.rows.local import LocalRows
from maxrm._boosting.scaled_loss import ScaledLoss
from maxrm._boosting.settings import Settings
from maxrm._boosting.survey import Survey
from maxrm._data.training import TrainingData
from maxrm._utils.progress import Progress
from maxrm._utils.seeds import seed_sequence
from maxrm._utils.threads import count_threads
from maxrm.dask._partitions import on_each
from maxrm.dask._running import Runner
from maxrm.dask.boosting.crew import ClusterCrew, Crew, Load, LocalCrew
from maxrm.dask.boosting.folds import Folds, TimeBlocks, find_tied_columns
from maxrm.dask.boosting.rows import RemoteRows
from maxrm.dask.boosting.sample import Sample, draw_sample
from maxrm.dask.boosting.shards import (
    Sharding,
    WeightLimit,
    count_shards,
    make_shards,
)
from maxrm.dask.survey.coding import Block
from maxrm.dask.survey.dataset import Dataset
from maxrm.dask.survey.levels import order_levels


def fit_boosted(estimator: Any, dataset: Dataset, runner: Runner, settings: Settings) -> None:
    if dataset.n_rows == 1:
        raise ValueError(
            f"{type(estimator).__name__} needs two rows of positive weight for its "
            "cross-validation, but got one."
        )
    rng = np.random.default_rng(seed_sequence(estimator.random_state).generate_state(4))
    n_threads, has_own_clusters = count_threads(estimator.n_jobs), dataset.has_clusters
    sample = draw_sample(dataset, settings.loss, _draw_seed(rng), runner)
    if counted := _repeat_counts(dataset, sample.block):
        dataset.describe_to(estimator)
        estimator._fit_rows(counted, settings)
        return
    dataset, block = _settle_units(dataset, sample.block)
    dataset = order_levels(dataset, runner, estimator._large_level)
    dataset.describe_to(estimator)
    data = replace(_as_training_data(dataset, block), has_own_clusters=has_own_clusters)
    signs, loss = estimator._read_signs(data.n_classes), estimator._check_loss(settings, data)
    estimator._check_out_of_bag_rows(data)

    n_units = data.n_clusters if dataset.has_clusters else dataset.n_rows
    plan = estimator._make_plan(dataset.n_rows, n_units, data.n_classes, settings)
    limit = _limit_weights(sample, dataset.n_rows)
    weight = limit.apply(data.weight)
    # The sample has the least y, unless many rows share that and all were missed.
    least_y = dataset.found.targets.ends.values.min(initial=data.y.min())
    scaled = ScaledLoss.of(loss, data.y, weight / sample.chance).with_floor(least_y)
    survey = Survey(data, weight, dataset.columns, signs, scaled, plan, n_threads)
    layout, time_column = survey.run(rng.spawn(1)[0], with_envs=settings.offset == "regret")

    time = None
    if time_column is not None:
        time = TimeBlocks(time_column, block_edges(data.X[:, time_column]))
    folds = Folds.deal(data, time.units_of(block) if time else block.unit, plan.n_folds, rng)
    plan = replace(plan, n_folds=folds.n_folds)
    dealer = Dealer(layout, scaled, plan.n_folds, len(data.envs))
    n_batches = count_batches(dataset.n_rows, dealer.n_cells)
    sharding = Sharding(dealer, folds, time, limit, n_batches, plan.shard_rows, _draw_seed(rng))
    guide_rows = rng.permutation(np.flatnonzero(sample.is_uniform))[: plan.shard_rows]
    guide, guide_rows = sharding.deal(block, data.own_places, {0: guide_rows})[0]

    with closing(_hire_crew(runner, n_threads)) as crew:
        rows = RemoteRows(crew, _plan_loads(dataset, sharding), guide, runner.verbose)
        rows.load()
        context = Context(rows, layout, plan, Progress(runner.verbose), n_threads)
        fit = fit_recipe(context, settings, dataset.envs, rng)
    estimator._keep(fit, settings, dataset.envs.labels, time_column)
    in_turn, order = np.unique(guide_rows, return_inverse=True)
    on_guide = LocalFit(fit, LocalRows([guide], 1), order, data.cluster, time_column)
    estimator._warn_of_serial_errors(on_guide, data.take(in_turn))


def _draw_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**63))


def _settle_units(dataset: Dataset, block: Block) -> tuple[Dataset, Block]:
    """Decide which rows must share a fold, if the user's clusters do not."""
    if dataset.has_clusters and block.unit.min() < block.unit.max():
        return dataset, block
    # One cluster cannot be kept whole, so its rows are dealt out singly.
    coding = replace(dataset.coding, reads_clusters=False)
    if tied := find_tied_columns(_as_training_data(dataset, block)):
        return replace(dataset, coding=replace(coding, tied=tied)), block.tie(tied)
    return replace(dataset, coding=coding), block._replace(unit=block.number)


def _as_training_data(dataset: Dataset, block: Block) -> TrainingData:
    """If the levels are in order by now, this gives those in the block their places."""
    cluster = np.unique(block.unit, return_inverse=True)[1].astype(np.int32)
    return TrainingData(
        block.X,
        block.y,
        block.env,
        dataset.envs.label_cells(),
        block.weight,
        cluster if dataset.has_clusters else None,
        dataset.n_classes,
        dataset.coding.place_levels(block),
        dataset.envs,
    )


def _repeat_counts(dataset: Dataset, block: Block) -> TrainingData | None:
    """The observations of a table of counts, if it is so small that the sample has all its rows."""
    if len(block.y) < dataset.n_rows or dataset.has_clusters:
        return None
    given = block.weight * (dataset.found.largest_weight / block.weight.max())
    table = _as_training_data(dataset, block._replace(weight=given))
    repeated = repeat_counted_rows(table, dataset.columns)
    return None if repeated is None else repeated[0]


def _limit_weights(sample: Sample, n_rows: int) -> WeightLimit:
    weight = sample.block.weight
    if weight.min() == weight.max():
        return WeightLimit(np.inf, float(weight[0]))
    most = most_weight(weight[sample.is_uniform], n_rows)
    return WeightLimit(most, float(np.average(np.minimum(weight, most), weights=1 / sample.chance)))


def _plan_loads(dataset: Dataset, sharding: Sharding) -> list[Load]:
    places = dataset.found.places
    firsts = np.cumsum([0, *(count_shards(place, sharding.shard_rows) for place in places)])
    own = zip(places, firsts[:-1].tolist(), strict=True)
    tasks = on_each(make_shards, own, dataset.partitions, dataset.coding, sharding)
    loads = map(Load, tasks, map(range, firsts, firsts[1:]), (x.n_with_weight for x in places))
    return [each for each in loads if each.n_rows]


def _hire_crew(runner: Runner, n_threads: int) -> Crew:
    if runner.client is None or runner.watch is None:
        return LocalCrew(n_threads)
    return ClusterCrew(runner.client, runner.watch)
