"""The steps that bring a boosted estimator's saved state up to the present format."""

import numpy as np

from maxrm._saving.format import State, read_n_features
from maxrm._saving.old_parts import load_stages
from maxrm._utils.arrays import read_arrays

_DEFAULT_ROUNDS = 2000


def migrate_booster(state: State, version: int, *, has_classes: bool) -> None:
    """Raises ValueError, with a clause that says what is damaged."""
    if version < 3 and "_stages" in state:
        _make_model_of_stages(state)
    if version < 4:
        _replace_parameters(state, has_classes=has_classes)
        if "_model" in state:
            state["_model"] = _make_parts(state["_model"])
            state.update(cluster_=None, time_column_=None)


def _make_model_of_stages(state: State) -> None:
    """Before format 3, a model was its stages, which held the intercept."""
    saved = state.pop("_stages")
    gains = load_stages(saved, state).gains(read_n_features(state))
    if not isinstance(intercept := saved.get("intercept"), float):
        raise ValueError(f"its intercept is {intercept!r}")
    state["_model"] = {"link": "identity", "intercept": np.array([intercept]), "stages": saved}
    state["_model"] |= {"importances": gains / (gains.sum() or 1.0)}
    state["_model"] |= {"chains": None, "class_forest": None}
    state["chains_"] = []


def _replace_parameters(state: State, *, has_classes: bool) -> None:
    """The settings of the forests go, so that a clone fits by the present recipe."""
    for name in ("n_estimators", "max_stages", "leaf_model"):
        state.pop(name, None)
    state["max_rounds"] = state.get("max_rounds") or _DEFAULT_ROUNDS
    state.update(balance=False, overlap=False, monotonic_cst=None)


def _make_parts(saved: object) -> State:
    """Format 3 had one set of trees, each for one output, and kept their features among them."""
    names = ("chains", "stages", "class_forest")
    if not isinstance(saved, dict) or not all(
        isinstance(saved.get(n, 0), dict | None) for n in names
    ):
        raise ValueError("it has no trees")
    model = {name: saved.get(name) for name in ("link", "intercept", "importances")}
    model |= {"has_floor": False, "edges": None, "parts": [], "weights": np.zeros(0)}
    features: State = {"levels": [], "cycles": [], "axes": None}
    model["features"] = features
    model["forests"] = {name: saved[name] for name in names[1:] if saved[name] is not None} or None
    if (chains := saved["chains"]) is not None:
        value, unit = read_arrays(
            chains, {"value": (np.float32, 1), "unit": (np.float64, 1)}
        ).values()
        if len(set(unit)) != 1:
            raise ValueError("the chains do not have one unit")
        axes = {name[5:]: array for name, array in chains.items() if name.startswith("axis_")}
        features["axes"] = axes or None
        model |= {"edges": chains, "weights": unit[:1]}
        model["parts"] = [chains | {"kind": "trees", "value": value[:, None]}]
    return model
