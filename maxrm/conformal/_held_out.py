"""Predictions for the rows of ``fit`` that are as good as those for new rows will be."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils import check_random_state

from maxrm._boosting.prepare.time import are_alike_in_turn, block_edges, blocks_of
from maxrm._data.checks.copies import ComparedRows, find_clusters
from maxrm._data.encode.columns import Columns
from maxrm._data.splits import Indices, deal_folds
from maxrm._utils.types import Codes, Floats, Mask
from maxrm.conformal._calibration import Sample
from maxrm.conformal._features import Numbers, date_columns
from maxrm.conformal._levels import LevelColumn, find_level_columns, without_level_effects
from maxrm.conformal._rows import GivenRows
from maxrm.conformal._wrapped import (
    Predict,
    clusters_found,
    follows_time,
    has_out_of_bag_rows,
    predict_out_of_fold,
)

_N_FOLDS = 5
_N_FOLDS_OF_LEVELS = 2  # together they cost about one more fit
_MOST_CLASSES = 5  # the commonest, by which a column's levels are judged


class HeldOut(NamedTuple):
    """The rows that were predicted by a model that had not seen them, nor their cluster."""

    rows: Mask
    prediction: Floats  # of those rows, like the sample
    sample: Sample


@dataclass(frozen=True, eq=False)
class Validator:
    """Predicts the rows of ``fit`` out of bag, or by cross-validation."""

    unfitted: Any
    rows: GivenRows
    targets: Floats  # for classes, their numbers
    predict: Predict
    n_jobs: int | None

    def hold_out_rows(self, model: Any, numbers: Numbers, random_state: Any) -> HeldOut:
        """``model`` is the copy that is fitted to all rows."""
        sample, has_classes, matrix = self.rows.sample, is_classifier(model), numbers.matrix
        cluster = clusters_found(model, len(self.targets))
        if cluster is None:
            cluster = sample.cluster
            if matrix is not None:
                env = sample.environments.by_grouping()[0]
                compared = ComparedRows(matrix, self.targets, env, sample.weight, has_classes)
                cluster = find_clusters(compared, cluster)
        if has_out_of_bag_rows(model):
            prediction = model.oob_decision_function_ if has_classes else model.oob_prediction_
        else:
            prediction = self._cross_validate(sample.weight > 0, cluster, _N_FOLDS, random_state)
        if "cluster" not in self.rows.metadata and not follows_time(model):
            blocks = self._find_blocks(numbers, prediction, cluster)
            if blocks is not None:
                cluster = blocks
                prediction = self._cross_validate(sample.weight > 0, blocks, _N_FOLDS, random_state)
        judged = ~np.isnan(prediction.reshape(len(prediction), -1)[:, 0]) & (sample.weight > 0)
        if not judged.any():
            raise ValueError("No row was ever out of bag. That takes more trees, or more clusters.")
        judged_sample = replace(sample, cluster=cluster).take(judged)
        return HeldOut(judged, np.asarray(prediction[judged], np.float64), judged_sample)

    def hold_out_levels(
        self, held_out: HeldOut, features: Floats, columns: Columns, random_state: Any
    ) -> Iterator[tuple[LevelColumn, Floats]]:
        """Each column that matters, with the held-out rows' predictions as if their level were new.

        ``features`` are those of the held-out rows.
        """
        targets, prediction = _as_tables(self.targets[held_out.rows], held_out.prediction)
        squared_error = float(np.sum((targets - prediction) ** 2) / len(targets))
        identifiers, others = find_level_columns(
            features, columns, targets, squared_error, held_out.sample.cluster
        )
        for column in identifiers:
            level = np.zeros(len(held_out.rows), np.int32)
            level[held_out.rows] = column.level
            try:
                found = self._cross_validate(held_out.rows, level, _N_FOLDS_OF_LEVELS, random_state)
            except ValueError:  # as when the estimator refuses new levels, or lacks a class
                others.append(column)
            else:
                yield column, found[held_out.rows]
        for column in others:
            yield column, without_level_effects(held_out.prediction, column.level)

    def _find_blocks(
        self, numbers: Numbers, prediction: Floats, copies: Codes | None
    ) -> Codes | None:
        """Blocks of time, if rows that are neighbours in a date column have similar errors."""
        number = np.arange(len(prediction), dtype=np.int32) if copies is None else copies
        for position in date_columns(numbers.columns):
            days = numbers.dense[:, position]
            rows = np.flatnonzero(~np.isnan(days + prediction.reshape(len(days), -1)[:, 0]))
            rows = rows[np.unique(number[rows], return_index=True)[1]]
            if len(np.unique(days[rows])) < 2 * _N_FOLDS:
                continue
            # Rows of one date are shuffled, in case the table is sorted by y.
            rows = np.random.default_rng(0).permutation(rows)
            rows = rows[np.argsort(days[rows], kind="stable")]
            targets, predicted = _as_tables(self.targets[rows], prediction[rows])
            errors, env = (targets - predicted)[:, 0], self.rows.sample.environments.cell[rows]
            within = without_level_effects(errors, env)[np.argsort(env, kind="stable")]
            if are_alike_in_turn(errors) or are_alike_in_turn(within):
                return blocks_of(days, block_edges(days), number)
        return None

    def _cross_validate(
        self, used: Mask, cluster: Codes | None, n_folds: int, random_state: Any
    ) -> Floats:
        """The folds keep clusters whole, and share out each environment and class evenly."""
        strata = self.rows.sample.environments.cell.astype(np.int64)
        if is_classifier(self.unfitted):
            strata = self.targets.astype(np.int64) * (strata.max() + 1) + strata
        stratum = np.unique(strata, return_inverse=True)[1].astype(np.int32)
        shuffled: Indices = check_random_state(random_state).permutation(np.flatnonzero(used))
        fold = np.where(used, deal_folds(shuffled, stratum, cluster, n_folds), -1)
        return predict_out_of_fold(self.unfitted, self.rows, fold, self.predict, self.n_jobs)


def _as_tables(y: Floats, prediction: Floats) -> tuple[Floats, Floats]:
    """The targets and predictions, as a column of moderate size or as a column for each class."""
    if prediction.ndim == 1:
        exponent = -math.frexp(max(np.abs(y).max(), np.abs(prediction).max()))[1]
        return np.ldexp(y, exponent)[:, None], np.ldexp(prediction, exponent)[:, None]
    commonest = np.argsort(-np.bincount(y.astype(np.intp)), kind="stable")[:_MOST_CLASSES]
    return (y[:, None] == commonest).astype(np.float64), prediction[:, commonest]
