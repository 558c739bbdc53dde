"""Writes the files of tests/compatibility/saved/. Run it once for each new format version.

The files that are there already name this module and its criterion, so neither may be renamed.
Until a version is released, its files may be deleted and written again.
"""

import pickle
import warnings

import boosted_cases
import dask
import dask.array
import numpy as np
import pandas as pd
from cases import boosted, classifier, forest, make_classes, make_data, make_interaction, tree
from places import ROOT
from sklearn import config_context
from sklearn.model_selection import GridSearchCV
from tables import make_table, new_rows

import maxrm.dask
from maxrm import MaxRMTreeClassifier, datasets
from maxrm._saving.format import FORMAT_VERSION
from maxrm.baselines import GroupDRORegressor, MaggingRegressor
from maxrm.conformal import IntervalRegressor, SetClassifier
from maxrm.criterion import Criterion, GlobalCriterion, LocalCriterion, PosthocCriterion
from maxrm.exceptions import IdentifierWarning
from maxrm.export import to_numbers, to_text
from maxrm.metrics import make_max_risk_scorer

FOLDER = ROOT / "tests" / "compatibility" / "saved"


class Relative(PosthocCriterion):
    def __init__(self, power):
        self.power = power

    def env_scales(self, envs):
        return envs.variance**-self.power


def fit_models():
    X, y, env = make_data(60, missing=0.15)
    frame, labels = pd.DataFrame(X, columns=list("abc")), np.array(["x", "y", "z"])[env]
    models = {
        "tree": tree("global", "regret", min_samples_leaf=5),
        "forest": forest(n_estimators=20, max_depth=2, oob_score=True),
        "tree weights": forest("local", "nrw", min_samples_leaf=4, tree_weights="maxrm"),
        "criterion": forest(criterion=Relative(0.5)),
    }
    return frame, {name: model.fit(frame, y, env=labels) for name, model in models.items()}


def fit_baselines():
    X, y, env = make_data(60)
    models = {
        "magging": MaggingRegressor(forest("pooled", max_depth=2), random_state=0),
        "group DRO": GroupDRORegressor(hidden_layer_sizes=(4,), max_iter=20, random_state=0),
    }
    return X[:20], {name: model.fit(X, y, env=env) for name, model in models.items()}


def fit_newer_models():
    """What format 2 added, each with rows to predict."""
    (table, amounts, env), labels = make_table(200), make_table(200, n_classes=3)[1]
    rows, (X, y, group) = new_rows()[:20], make_interaction(400)
    grouped = {"env": env, "cluster": np.arange(200) // 2}
    small = {"max_depth": 2, "categorical_features": ["code"]}
    classes = classifier(n_estimators=20, by_class=True, oob_score=True, **small)
    stages = boosted(n_estimators=10, max_stages=2, max_rounds=0).fit(X[:, :3], y, env=group)
    assert "linear" in stages.stages_[1]["leaf_model"]
    return {
        "classifier": (classes.fit(table, labels, **grouped), rows),
        "class tree": (
            MaxRMTreeClassifier(random_state=0, **small).fit(table, labels, env=env),
            rows,
        ),
        "linear": (forest(leaf_model="linear", **small).fit(table, amounts, **grouped), rows),
        "boosted": (stages, X[:20, :3]),
    }


def fit_later_models():
    """What format 3 added, each with rows to predict."""
    names = ["counts with lines", "axes", "both for 2 classes", "both for 3 classes", "no parts"]
    models = {name: boosted_cases.fitted(name) for name in names}

    (table, amounts, env), (X, labels, group) = make_table(200), make_classes(300)
    small, wrapping = {"n_estimators": 20, "max_depth": 2}, {"coverage": 0.8, "random_state": 0}
    intervals = IntervalRegressor(forest(**small), **wrapping).fit(table, amounts, env=env)
    sets = SetClassifier(classifier(**small), **wrapping).fit(
        X[:150], labels[:150], env=group[:150]
    )
    models["intervals"] = intervals, new_rows()
    models["calibrated sets"] = sets.calibrate(X[150:], labels[150:], env=group[150:]), X

    X, y, env = make_data(300)
    parts = [dask.array.from_array(each, (100, *each.shape[1:])) for each in (X, y, env)]
    with dask.config.set(scheduler="synchronous"):
        models["dask"] = maxrm.dask.fit(forest(), *parts[:2], env=parts[2], region_rows=150), X

    X = np.r_[[[999_999, 0, 0]], X[1:]]
    wild = forest(leaf_model="linear", max_depth=2).fit(X, y, env=env)
    assert wild._trees.arrays["regressor_reach"].any()
    models["wild value"] = wild, X
    return {name: (model, rows[:20]) for name, (model, rows) in models.items()}


def make_levels(n_rows, seed):
    """A table with rare levels, and a column of identifiers. Another seed has unseen levels."""
    X, y, env = make_table(n_rows, seed)
    rare = np.arange(n_rows) % 12 == 5
    X.loc[rare, "city"] = np.resize(["Hamlet", "Hamlet", "Weiler", f"Isle {seed}"], rare.sum())
    X.loc[np.roll(rare, 2), "code"] = np.resize([250.01, 401.9, 900 + seed], rare.sum())
    X["age"] = X["age"].fillna(0)  # the network takes no missing number
    X["ticket"] = [f"T-{seed}-{row}" for row in range(n_rows)]
    return X, y + 4 * rare, env


def fit_models_of_levels():
    """Every estimator that takes text, and rows to predict."""
    X, y, env = make_levels(360, seed=0)
    labels, cluster = np.array(["low", "mid", "high"])[np.digitize(y, [2, 4])], np.arange(360) // 3
    codes = {"categorical_features": ["code"]}
    small, stages = (
        codes | {"max_depth": 3},
        codes | {"n_estimators": 10, "max_stages": 2, "max_rounds": 4},
    )
    network = GroupDRORegressor(hidden_layer_sizes=(4,), max_iter=20, random_state=0, **codes)
    fits = {
        "tree of levels": (tree(min_samples_leaf=10, **codes), y, {}),
        "forest of levels": (forest(**small), y, {"sample_weight": 1 + np.arange(360) % 4}),
        "clusters of levels": (forest(tree_weights="maxrm", **small), y, {"cluster": cluster}),
        "lines of levels": (forest(leaf_model="linear", **small), y, {}),
        "classes of levels": (classifier(**small), labels, {}),
        "stages of levels": (boosted(**stages), y, {}),
        "constant stages of levels": (boosted(leaf_model="constant", **stages), y, {}),
        "magging of levels": (MaggingRegressor(forest("pooled", max_depth=2), **codes), y, {}),
        "network of levels": (network, y, {}),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", IdentifierWarning)
        models = {
            name: model.fit(X, target, env=env, **more)
            for name, (model, target, more) in fits.items()
        }
    return make_levels(60, seed=1)[0], models


def as_lists(frame):
    """So that a file does not depend on the version of pandas."""
    return frame.astype(object).where(frame.notna(), None).to_dict("list")


def observe(model, frame):
    """What a user can read from a fitted model."""
    names = ["envs_", "env_weights_", "duality_gap_", "feature_importances_", "feature_names_in_"]
    names += ["estimator_weights_", "estimators_samples_", "oob_prediction_", "oob_risks_"]
    names += ["classes_", "oob_decision_function_", "n_stages_", "forest_weight_", "thresholds_"]
    seen = {name: as_array(getattr(model, name)) for name in names if hasattr(model, name)}
    for name in ("predict", "predict_proba", "apply", "predict_interval", "predict_set"):
        if hasattr(model, name):
            seen[name] = getattr(model, name)(frame)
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


def write(name, content):
    with open(FOLDER / f"{name}_{FORMAT_VERSION}.pickle", "xb") as file:
        pickle.dump(content, file, protocol=4)


def write_current_levels():
    rows, models = fit_models_of_levels()
    content = {name: (model, observe_levels(model, rows)) for name, model in models.items()}
    write("levels", (as_lists(rows), content))


def write_current_format():
    frame, models = fit_models()
    frame = frame[:20]
    content = {name: (model, observe(model, frame)) for name, model in models.items()}
    write("format", (frame.to_dict("list"), content))


def write_with_rows(name, models):
    content = {}
    for label, (model, rows) in models.items():
        plain = as_lists(rows) if isinstance(rows, pd.DataFrame) else rows
        content[label] = (model, observe(model, rows), plain)
    write(name, content)


def write_current_baselines():
    X, models = fit_baselines()
    content = {name: (model, model.predict(X)) for name, model in models.items()}
    write("baselines", (X, content))


def write_current_companions():
    """What users save beside a model. These name Cython's helpers and private functions."""
    X, y, env = make_data(180)
    criteria = [Criterion(), PosthocCriterion(), LocalCriterion(), GlobalCriterion(), Relative(0.5)]
    with config_context(enable_metadata_routing=True):
        grid, scorer = {"criterion": criteria}, make_max_risk_scorer()
        search = GridSearchCV(forest(max_depth=2), grid, cv=2, scoring=scorer).fit(X, y, env=env)
    simulations = [
        datasets.make_piecewise_linear(4, random_state=0),
        datasets.make_covariate_shift(4, random_state=0),
        datasets.make_magging_counterexample(4, random_state=0),
        datasets.make_gaussian_process(4, n_features=1, shift="none", random_state=0),
    ]
    content = {
        "criteria": criteria,
        "search": (search, X[:20], search.predict(X[:20])),
        "simulations": [(each, each.oracle(each.X_test)) for each in simulations],
    }
    write("companions", content)


if __name__ == "__main__":
    # Imported by name, or the criterion would be saved as a class of __main__.
    import saved_models

    saved_models.write_current_format()
    saved_models.write_with_rows("newer", saved_models.fit_newer_models())
    saved_models.write_with_rows("later", saved_models.fit_later_models())
    saved_models.write_current_levels()
    saved_models.write_current_baselines()
    saved_models.write_current_companions()
