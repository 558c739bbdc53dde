"""Writes tests/compatibility/saved/models_N.pickle, where N is the present format version.

Run it when a state changes. Once a version is released, its file must not be written again. The
files name this module and its criterion, so neither may be renamed.
"""

import pickle

import dask
import dask.array
import numpy as np
import pandas as pd
from cases import classifier, forest, make_classes, make_data, tree
from places import ROOT
from tables import make_table, new_rows

import maxrm.dask
from maxrm import MaxRMBoostedForestClassifier, MaxRMBoostedForestRegressor, MaxRMTreeClassifier
from maxrm._saving.format import FORMAT_VERSION
from maxrm.baselines import GroupDRORegressor, MaggingRegressor
from maxrm.conformal import IntervalRegressor, SetClassifier
from maxrm.criterion import PosthocCriterion
from maxrm.export import to_numbers, to_text
from maxrm.losses import Quantile, Regret

FOLDER = ROOT / "tests" / "compatibility" / "saved"


class Relative(PosthocCriterion):
    def __init__(self, power):
        self.power = power

    def env_scales(self, envs):
        return envs.variance**-self.power


def fit_models():
    """Models that between them have every kind of state, each with rows to predict."""
    models = fit_forests() | fit_boosters() | fit_wrappers()
    return {name: (model, rows[:20]) for name, (model, rows) in models.items()}


def fit_forests():
    X, y, env = make_data(300, missing=0.15)
    frame, labels = pd.DataFrame(X, columns=list("abc")), np.array(["x", "y", "z"])[env]
    models = {
        "tree": tree("global", "regret", min_samples_leaf=25),
        "forest": forest(n_estimators=20, max_depth=2, oob_score=True),
        "tree weights": forest("local", "nrw", min_samples_leaf=20, tree_weights="maxrm"),
        "criterion": forest(criterion=Relative(0.5), max_depth=2),
    }
    fitted = {name: (model.fit(frame, y, env=labels), frame) for name, model in models.items()}

    parts = [dask.array.from_array(each, (100, *each.shape[1:])) for each in (X, y, env)]
    with dask.config.set(scheduler="synchronous"):
        fitted["dask"] = maxrm.dask.fit(forest(), *parts[:2], env=parts[2], region_rows=150), X

    (table, amounts, env), classes = make_table(200), make_table(200, n_classes=3)[1]
    small = {"max_depth": 2, "categorical_features": ["code"]}
    for name, model, y in [
        ("classifier", classifier(n_estimators=20, by_class=True, oob_score=True), classes),
        ("class tree", MaxRMTreeClassifier(random_state=0), classes),
        ("linear", forest(leaf_model="linear"), amounts),
    ]:
        model.set_params(**small).fit(table, y, env=env, cluster=np.arange(200) // 2)
        fitted[name] = model, new_rows()
    return fitted


def booster(kind=MaxRMBoostedForestRegressor, **params):
    return kind(max_rounds=5, random_state=0, **params)


def fit_boosters():
    (table, amounts, env), classes = make_table(300), make_table(300, n_classes=3)[1]
    rng, codes = np.random.default_rng(0), {"categorical_features": ["code"]}
    counts, groups = (
        rng.poisson(np.exp(amounts / 4)),
        pd.DataFrame({"site": env, "is_odd": np.arange(300) % 2}),
    )
    fitted = {
        name: (model.set_params(**codes).fit(table, y, env=labels), new_rows())
        for name, model, y, labels in [
            ("amounts", booster(robustness=1), amounts, env),
            ("counts", booster(risk=Regret("poisson"), overlap=True), counts, groups),
            ("quantile", booster(risk=Quantile(0.9)), amounts, env),
            ("2 classes", booster(MaxRMBoostedForestClassifier), classes == classes[0], env),
            ("3 classes", booster(MaxRMBoostedForestClassifier, by_class=True), classes, env),
        ]
    }

    X = rng.normal(size=(600, 1)) + 0.05 * rng.normal(size=(600, 4))
    env, y = np.arange(600) % 2, np.sign(X[:, 0] - X[:, 1])
    fitted["axes"] = booster().fit(X, y, env=env), X

    days = pd.DataFrame({"day": np.datetime64("2020-01-01") + np.arange(600)})
    y = np.sin(np.arange(600) % 7) + 0.1 * rng.normal(size=600)
    fitted["dates"] = booster().fit(days, y, env=env), days
    return fitted


def fit_wrappers():
    (table, amounts, env), (X, labels, group) = make_table(200), make_classes(300)
    small, wrapping = {"n_estimators": 20, "max_depth": 2}, {"coverage": 0.8, "random_state": 0}
    intervals = IntervalRegressor(forest(**small), **wrapping).fit(table, amounts, env=env)
    sets = SetClassifier(classifier(**small), **wrapping)
    sets.fit(X[:150], labels[:150], env=group[:150]).calibrate(
        X[150:], labels[150:], env=group[150:]
    )
    magging = MaggingRegressor(forest("pooled", max_depth=2), random_state=0)
    network = GroupDRORegressor(hidden_layer_sizes=(4,), max_iter=20, random_state=0)
    return {
        "intervals": (intervals, new_rows()),
        "calibrated sets": (sets, X),
        "magging": (magging.fit(*make_data()[:2], env=make_data()[2]), X),
        "group DRO": (network.fit(*make_data()[:2], env=make_data()[2]), X),
    }


def as_plain(rows):
    """So that a file does not depend on the version of pandas."""
    if not isinstance(rows, pd.DataFrame):
        return rows
    return {
        name: column.to_numpy()
        if column.dtype.kind == "M"
        else column.astype(object).where(column.notna(), None).tolist()
        for name, column in rows.items()
    }


def observe(model, frame):
    """What a user can read from a fitted model."""
    names = ["envs_", "env_weights_", "duality_gap_", "feature_importances_", "feature_names_in_"]
    names += ["estimator_weights_", "estimators_samples_", "oob_prediction_", "oob_risks_"]
    names += ["classes_", "oob_decision_function_", "n_stages_", "forest_weight_", "thresholds_"]
    seen = {name: as_array(getattr(model, name)) for name in names if hasattr(model, name)}
    for name in ("predict", "predict_proba", "apply", "predict_interval", "predict_set"):
        if hasattr(model, name):
            seen[name] = getattr(model, name)(frame)
    if hasattr(model, "plain_"):
        seen["plain"] = model.plain_.predict(frame)
    for name in {"predict_interval", "predict_set"} & seen.keys():
        env = np.resize(model.envs_, len(frame))
        seen[f"{name} by env"] = getattr(model, name)(frame, coverage=0.6, env=env)
    return seen


def as_array(value):
    """Trees grown on Dask draw different numbers of rows."""
    is_ragged = isinstance(value, list) and len(set(map(np.shape, value))) > 1
    return np.concatenate(value) if is_ragged else np.asarray(value)


def observe_levels(model, frame):
    """The same, and what the exports show of the levels."""
    seen = observe(model, frame)
    if hasattr(model, "feature_importances_"):
        seen["numbers"] = to_numbers(model, frame).to_numpy()
    if hasattr(model, "get_n_leaves"):
        seen["text"] = np.array(to_text(model))
    return seen


if __name__ == "__main__":
    # Imported by name, or the criterion would be saved as a class of __main__.
    from saved_models import fit_models as fit

    content = {
        name: (model, observe(model, rows), as_plain(rows)) for name, (model, rows) in fit().items()
    }
    (FOLDER / f"models_{FORMAT_VERSION}.pickle").write_bytes(pickle.dumps(content, protocol=4))
