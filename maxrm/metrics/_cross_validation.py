"""Risks by environment of predictions made out of fold."""

from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import _safe_indexing, check_random_state, check_scalar

from maxrm._data.checks.alignment import check_aligned
from maxrm._data.read.arrays import as_vector, as_weight
from maxrm._data.read.labels import encode_envs, encode_labels, label_list
from maxrm._data.splits import deal_folds
from maxrm.metrics._classes import CLASS_RISKS, PROBABILITY_RISKS, TrueClasses
from maxrm.metrics._responses import response_losses
from maxrm.metrics._rows import check_rows


class CrossValidation:
    """Rows dealt into folds that divide every environment evenly and keep clusters whole."""

    def __init__(
        self,
        X: Any,
        y: Any,
        env: Any,
        sample_weight: Any,
        cluster: Any,
        n_folds: int,
        random_state: Any,
    ) -> None:
        n_rows = np.shape(X)[0]
        if len(y) != n_rows:
            raise ValueError(f"y has {len(y)} values, but X has {n_rows} rows.")
        check_aligned(X=X, y=y, env=env, sample_weight=sample_weight, cluster=cluster)
        self._X, self._y = X.tocsr() if sparse.issparse(X) else X, y
        codes, labels = encode_envs(env, n_rows)
        self._metadata = {"env": labels[codes], "sample_weight": as_weight(sample_weight, n_rows)}
        n_clusters = n_rows
        if cluster is not None:
            cluster = self._metadata["cluster"] = encode_labels(cluster, "cluster", n_rows)[0]
            n_clusters = cluster.max() + 1
        check_scalar(n_folds, "n_folds", Integral, min_val=2, max_val=n_clusters)
        shuffled = np.argsort(check_random_state(random_state).random_sample(n_rows), kind="stable")
        fold = deal_folds(shuffled, codes, cluster, n_folds)
        self._held_out = [fold == index for index in range(n_folds)]

    def pooled_and_worst(self, model: Any, risk: str, offsets: Any) -> tuple[float, float]:
        """Fit the model without each fold in turn, and judge its predictions of that fold."""
        env: Any = self._metadata["env"]
        weight = self._metadata["sample_weight"]
        if getattr(model, "by_class", False):
            truth = TrueClasses(self._y, None)
            env = list(zip(label_list(env), (truth.labels[c] for c in truth.codes), strict=True))
        rows = check_rows(self._y, env, risk, offsets, weight, None)  # before the fits, not after
        losses = np.empty(len(weight))
        for held_out in self._held_out:
            metadata = {name: values[~held_out] for name, values in self._metadata.items()}
            model.fit(*self._take(~held_out), **metadata)
            X, y = self._take(held_out)
            y_pred = model.predict_proba(X) if risk in PROBABILITY_RISKS else model.predict(X)
            if risk in CLASS_RISKS:
                losses[held_out] = TrueClasses(y, model.classes_).losses(risk, y_pred, "y_pred")
            else:
                predicted = as_vector(y_pred, "y_pred", len(y))
                losses[held_out] = response_losses(risk, as_vector(y, "y"), predicted)
        risks = rows.risks(losses[rows.kept])
        return float(np.average(risks, weights=np.bincount(rows.env, rows.weight))), risks.max()

    def _take(self, rows: Any) -> tuple[Any, Any]:
        indices = np.flatnonzero(rows)
        return _safe_indexing(self._X, indices), _safe_indexing(self._y, indices)
