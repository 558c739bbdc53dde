"""A boosted model as plain data, and its checks on loading. docs/saving.md describes the format."""

from typing import Any

import numpy as np

from maxrm._boosting.model.boosted import BoostedModel, ClassForest
from maxrm._boosting.model.chains import Chains
from maxrm._boosting.model.stages import Stages
from maxrm._forest.estimators.tree_model import load_trees
from maxrm._forest.model.trees import Trees
from maxrm._saving.format import State, check_weights, read_n_features
from maxrm._utils.arrays import Fields, read_arrays


def pack_model(model: BoostedModel) -> State:
    chains, stages, forest = model.chains, model.stages, model.class_forest
    saved: State = {"link": model.link, "intercept": model.intercept}
    saved |= {"importances": model.importances, "chains": chains and chains.pack()}
    saved["stages"] = stages and {
        "forests": [[dict(trees.arrays) for trees in stage] for stage in stages.forests],
        "weights": stages.weights,
    }
    saved["class_forest"] = forest and {"trees": dict(forest.trees.arrays), "weight": forest.weight}
    return saved


def unpack_model(state: State, *, has_classes: bool) -> BoostedModel:
    """Raises ValueError, with a clause that says what is damaged."""
    saved, n_features = state.get("_model"), read_n_features(state)
    names = ("chains", "stages", "class_forest")
    if not isinstance(saved, dict) or not all(
        isinstance(saved.get(n, 0), dict | None) for n in names
    ):
        raise ValueError("it has no trees")
    n_classes = np.size(state.get("classes_", ())) if has_classes else 0
    link = saved.get("link")
    links = ["logit" if n_classes == 2 else "softmax"] if has_classes else ["identity", "log"]
    if not isinstance(link, str) or link not in links:
        raise ValueError(f"its link is {link!r}")
    fields: Fields = dict.fromkeys(["intercept", "importances"], (np.float64, 1))
    intercept, importances = read_arrays(saved, fields).values()
    n_outputs = n_classes if link == "softmax" else 1
    if len(intercept) != n_outputs or not n_outputs or not np.isfinite(intercept).all():
        raise ValueError(f"its intercept is {intercept!r}")
    if len(importances) != n_features:
        raise ValueError("it does not have one importance for each feature")
    if saved["stages" if has_classes else "class_forest"] is not None:
        raise ValueError("its forests are of the wrong kind")
    chains, stages, forest = (saved[name] for name in names)
    return BoostedModel(
        link,
        intercept,
        importances,
        None if chains is None else Chains.unpack(chains, n_features, n_outputs),
        None if stages is None else _load_stages(stages, state),
        None if forest is None else _load_class_forest(forest, state, n_classes),
    )


def migrate_stages(state: State) -> None:
    """Before format 3, a model was its stages, which held the intercept."""
    saved = state.pop("_stages")
    gains = _load_stages(saved, state).gains(read_n_features(state))
    if not isinstance(intercept := saved.get("intercept"), float):
        raise ValueError(f"its intercept is {intercept!r}")
    state["_model"] = {"link": "identity", "intercept": np.array([intercept]), "stages": saved}
    state["_model"] |= {"importances": gains / (gains.sum() or 1.0)}
    state["_model"] |= {"chains": None, "class_forest": None}
    state["chains_"] = []


def _load_stages(saved: Any, state: State) -> Stages:
    by_stage = saved.get("forests") if isinstance(saved, dict) else None
    if not _is_filled_list(by_stage) or not all(map(_is_filled_list, saved["forests"])):
        raise ValueError("it has no trees")
    forests = [
        [_load_forest(arrays, state, is_later=place > 0) for arrays in stage]
        for place, stage in enumerate(saved["forests"])
    ]
    check_weights(saved.get("weights"), sum(map(len, forests)), "forest")
    return Stages(forests, np.asarray(saved["weights"], np.float64))


def _load_forest(arrays: Any, state: State, *, is_later: bool) -> Trees:
    is_wide = is_later and isinstance(arrays, dict) and "coefficients" in arrays
    trees = load_trees(arrays, state, n_extra_features=int(is_wide))
    if trees.leaves.shape:
        raise ValueError("its trees predict classes")
    return trees


def _load_class_forest(saved: State, state: State, n_classes: int) -> ClassForest:
    trees = load_trees(saved.get("trees"), state)
    if trees.leaves.shape != (n_classes,):
        raise ValueError("classes_ does not match the trees")
    check_weights([saved.get("weight")], 1, "forest")
    return ClassForest(trees, float(saved["weight"]))


def _is_filled_list(value: Any) -> bool:
    return isinstance(value, list) and len(value) > 0
