"""A boosted estimator's state as plain data. docs/saving.md describes the format."""

from dataclasses import replace
from typing import Any

import numpy as np

from maxrm._boosting.model.boosted import BoostedModel
from maxrm._data.read.labels import label_list
from maxrm._estimators.classification import EnvClassifier
from maxrm._risk.comparison import Comparison
from maxrm._saving.boosted_migrations import migrate_booster
from maxrm._saving.boosted_parts import (
    load_edges,
    load_features,
    load_part,
    pack_features,
    pack_part,
)
from maxrm._saving.format import Saved, State, check_weights, read_n_features
from maxrm._saving.old_parts import load_forests
from maxrm._utils.arrays import Fields, read_arrays


class SavedBooster(Saved):
    """The robust model and the plain one share their parts, so those are saved once."""

    def _pack(self, state: State) -> None:
        if "regret_offsets_" in state:  # skops takes no tuples as keys
            offsets, labels = state["regret_offsets_"], label_list(state["envs_"])
            state["regret_offsets_"] = np.array([offsets.get(each, np.nan) for each in labels])
        super()._pack(state)
        if "tradeoff_" in state:
            state["tradeoff_"] = state["tradeoff_"].pack()
        if "_model" not in state:
            return
        model, plain = state["_model"], state.get("_plain")
        both = [*model.parts, *(plain["_model"].parts if plain else ())]
        parts = [*dict.fromkeys(part for part, _ in both)]
        state["_model"] = _pack_sum(model, parts) | {
            "link": model.link,
            "has_floor": model.has_floor,
            "features": pack_features(model.features),
            "edges": model.edges and model.edges._asdict(),
            "parts": [*map(pack_part, parts)],
            "forests": model.forests and model.forests.pack(),
        }
        if plain:
            state["_plain"] = plain | {"_model": _pack_sum(plain["_model"], parts)}

    def _unpack(self, state: State) -> None:
        super()._unpack(state)
        try:
            if "_model" in state or "envs_" in state:
                _unpack_models(state, has_classes=isinstance(self, EnvClassifier))
            if "tradeoff_" in state:
                state["tradeoff_"] = Comparison.unpack(state["tradeoff_"])
            if "regret_offsets_" in state:
                pairs = zip(label_list(state["envs_"]), state["regret_offsets_"], strict=True)
                state["regret_offsets_"] = {at: float(x) for at, x in pairs if not np.isnan(x)}
        except (KeyError, TypeError, AttributeError) as error:
            raise ValueError(f"its trees are incomplete ({error})") from error

    def _migrate(self, state: State, version: int) -> None:
        super()._migrate(state, version)
        migrate_booster(state, version, has_classes=isinstance(self, EnvClassifier))


def _pack_sum(model: BoostedModel, parts: list[Any]) -> State:
    weights = np.array([dict(model.parts).get(part, 0.0) for part in parts])
    return {"intercept": model.intercept, "importances": model.importances, "weights": weights}


def _unpack_models(state: State, *, has_classes: bool) -> None:
    saved, n_columns = state.get("_model"), read_n_features(state)
    if not isinstance(saved, dict):
        raise ValueError("it has no trees")
    n_classes = np.size(state.get("classes_", ())) if has_classes else 0
    link = saved["link"]
    links = ["logit" if n_classes == 2 else "softmax"] if has_classes else ["identity", "log"]
    if not isinstance(link, str) or link not in links:
        raise ValueError(f"its link is {link!r}")
    n_outputs = n_classes if link == "softmax" else 1
    features = load_features(saved["features"], n_columns)
    edges = (
        load_edges(saved["edges"], features.n_features)
        if saved["edges"] or saved["parts"]
        else None
    )
    parts = [load_part(each, edges, n_outputs) for each in saved["parts"]]

    def load_sum(own: State) -> dict[str, Any]:
        fields: Fields = dict.fromkeys(["intercept", "importances"], (np.float64, 1))
        intercept, importances = read_arrays(own, fields).values()
        if len(intercept) != n_outputs or not n_outputs or not np.isfinite(intercept).all():
            raise ValueError(f"its intercept is {intercept!r}")
        if len(importances) != n_columns or not np.isfinite(importances).all():
            raise ValueError("it does not have one importance for each feature")
        check_weights(own["weights"], len(parts), "part")
        weighted = [(part, float(w)) for part, w in zip(parts, own["weights"], strict=True) if w]
        return {"intercept": intercept, "importances": importances, "parts": tuple(weighted)}

    model = state["_model"] = BoostedModel(
        link=link,
        features=features,
        edges=edges,
        has_floor=bool(saved["has_floor"]),
        forests=load_forests(saved["forests"], state, n_classes),
        **load_sum(saved),
    )
    if plain := state.get("_plain"):
        state["_plain"] = plain | {"_model": replace(model, **load_sum(plain["_model"]))}
