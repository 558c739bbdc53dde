"""The ways in which users save a model, and the models that the releases saved."""

import pickle

import joblib
import pandas as pd
import skops.io
from saved_models import FOLDER


def through_pickle(model, path):
    return pickle.loads(pickle.dumps(model))


def through_joblib(model, path):
    joblib.dump(model, path, compress=3)
    return joblib.load(path)


def through_a_memory_map(model, path):
    joblib.dump(model, path)
    return joblib.load(path, mmap_mode="r")


def through_skops(model, path):
    skops.io.dump(model, path)
    trusted = ["maxrm.MaxRMForestRegressor", "maxrm.MaxRMTreeRegressor", "saved_models.Relative"]
    trusted += ["maxrm.baselines.MaggingRegressor", "maxrm.baselines.GroupDRORegressor"]
    trusted += ["maxrm.MaxRMForestClassifier", "maxrm.MaxRMTreeClassifier"]
    trusted += ["maxrm.MaxRMBoostedForestRegressor", "maxrm.MaxRMBoostedForestClassifier"]
    trusted += ["maxrm.conformal.IntervalRegressor", "maxrm.conformal.SetClassifier"]
    trusted += ["maxrm.losses.Quantile", "maxrm.losses.Regret"]
    return skops.io.load(path, trusted=trusted)


ROUTES = [through_pickle, through_joblib, through_a_memory_map, through_skops]


def load(model, state):
    twin = type(model).__new__(type(model))
    twin.__setstate__(state)
    return twin


def load_file(name):
    """By name: a model, what it showed when it was saved, and the rows on which it did."""
    content = pickle.loads((FOLDER / f"{name}.pickle").read_bytes())
    if name.startswith(("format", "levels")):
        content = {label: (*entry, content[0]) for label, entry in content[1].items()}
    return {
        label: (model, seen, pd.DataFrame(rows) if isinstance(rows, dict) else rows)
        for label, (model, seen, rows) in content.items()
    }
