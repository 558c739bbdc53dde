"""Risks by environment of predictions made out of fold."""

from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.utils import _safe_indexing, check_random_state, check_scalar

from maxrm._data.checks.alignment import check_aligned
from maxrm._data.read.arrays import as_weight
from maxrm._data.read.labels import encode_envs, encode_labels
from maxrm._data.splits import deal_folds
from maxrm._risk.named import Risk
from maxrm._utils.types import Codes
from maxrm.metrics._classes import TrueClasses
from maxrm.metrics._measure import check_risk
from maxrm.metrics._models import measure_for, own_overlap, predict_for
from maxrm.metrics._responses import TrueResponses
from maxrm.metrics._rows import JudgedRows


class CrossValidation:
    """Rows dealt into folds that divide every environment evenly and keep clusters whole.

    ``metadata`` has the arguments by row that ``fit`` gets, such as ``env``.
    """

    def __init__(
        self,
        X: Any,
        rows: JudgedRows,
        metadata: dict[str, Any],
        cluster: Codes | None,
        n_folds: int,
        random_state: Any,
    ) -> None:
        n_rows = len(rows.truth)
        self.measure = rows.measure
        self._X, self._rows, self._metadata = X.tocsr() if sparse.issparse(X) else X, rows, metadata
        n_clusters = n_rows if cluster is None else cluster.max() + 1
        check_scalar(n_folds, "n_folds", Integral, min_val=2, max_val=n_clusters)
        shuffled = np.argsort(check_random_state(random_state).random_sample(n_rows), kind="stable")
        fold = deal_folds(shuffled, rows.groups.environments.cell, cluster, n_folds)
        self._splits = [
            (np.flatnonzero(fold != index), np.flatnonzero(fold == index))
            for index in range(n_folds)
        ]

    def pooled_and_worst(self, estimator: Any) -> tuple[float, float]:
        """Fit a copy without each fold in turn, and judge its predictions of that fold."""
        rows, by_env = self._rows, self._rows.groups.by_env
        offsets = rows.offsets  # a missing one is refused before the fits, not after
        losses = np.zeros(len(rows.truth))
        for train, test in self._splits:
            metadata = {name: _safe_indexing(each, train) for name, each in self._metadata.items()}
            model = clone(estimator).fit(*self._take(train), **metadata)
            X, y = self._take(test)
            y_pred, kept = predict_for(rows.measure, model, X), rows.groups.weight[test] > 0
            if rows.measure.is_for_classes:
                truth = TrueClasses(y, model.classes_)
                losses[test] = truth.judge(str(rows.measure.loss), y_pred, "y_pred")[0]
            elif kept.any():
                losses[test] = TrueResponses(y, rows.measure).judge(y_pred, "y_pred", kept)[0]
        risks = by_env(rows.terms(losses)) - offsets
        return by_env.pool(risks), float(risks.max())

    def _take(self, rows: Any) -> tuple[Any, Any]:
        return _safe_indexing(self._X, rows), _safe_indexing(self._rows.y_true, rows)


def cross_validation_for(
    estimator: Any,
    X: Any,
    y: Any,
    given: dict[str, Any],
    *,
    risk: Risk,
    offsets: Any,
    overlap: bool | None,
    n_folds: int,
    random_state: Any,
) -> CrossValidation:
    """``given`` has ``env``, ``sample_weight`` and ``cluster``, as the user passed them.

    A fit on all rows supplies the regret's offsets, and the clusters that the estimator finds.
    """
    check_risk(risk)
    n_rows = np.shape(X)[0]
    if len(y) != n_rows:
        raise ValueError(f"y has {len(y)} values, but X has {n_rows} rows.")
    check_aligned(X=X, y=y, **given)
    env = list(given["env"]) if isinstance(given["env"], Iterator) else given["env"]
    weight = as_weight(given["sample_weight"], n_rows)
    metadata: dict[str, Any] = {"env": env, "sample_weight": weight}
    if not own_overlap(estimator):  # as an array, whose rows can be taken whatever it came in
        codes, labels = encode_envs(env, n_rows)
        metadata["env"] = labels[codes]
    if given["cluster"] is not None:
        metadata["cluster"] = encode_labels(given["cluster"], "cluster", n_rows)[0]
    on_all = clone(estimator).fit(X, y, **metadata)
    rows = JudgedRows.read(
        y,
        measure_for(on_all, risk, offsets),
        env=env,
        sample_weight=weight,
        classes=None,
        overlap=own_overlap(estimator) if overlap is None else overlap,
    )
    rows = rows.split_by_class() if getattr(estimator, "by_class", False) else rows
    found = getattr(on_all, "cluster_", None)
    cluster = metadata.get("cluster") if found is None else found
    return CrossValidation(X, rows, metadata, cluster, n_folds, random_state)
