"""Other packages' plain forests behind one interface, with parameters as alike as they allow.

Only scikit-learn counts distinct rows in a leaf, as maxrm does. The others' leaf counts differ.
"""

import os
from collections.abc import Callable, Collection
from importlib import import_module
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

from maxrm import MaxRMForestClassifier, MaxRMForestRegressor

DISTINCT_SHARE = 0.632  # of the draws of a bootstrap


class Task(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    env: np.ndarray
    n_trees: int
    leaf_size: int = 30
    max_features: int | None = None
    n_threads: int = 1
    classifies: bool = False

    @property
    def n_tried(self) -> int:
        return self.max_features or self.X.shape[1]


class Fitted(NamedTuple):
    predict: Callable[[np.ndarray], np.ndarray]
    count_leaves: Callable[[], float]  # a tree, on average; called outside the timing


def fit_like_scikit_learn(kind: type, task: Task, fit_args: dict, **params: object) -> Fitted:
    params = {"min_samples_leaf": task.leaf_size, "max_features": task.n_tried} | params
    model = kind(task.n_trees, n_jobs=task.n_threads, random_state=0, **params)
    model.fit(task.X, task.y, **fit_args)
    return Fitted(model.predict, lambda: np.mean([t.get_n_leaves() for t in model.estimators_]))


def fit_maxrm(task: Task, **params: object) -> Fitted:
    kind = MaxRMForestClassifier if task.classifies else MaxRMForestRegressor
    return fit_like_scikit_learn(kind, task, {"env": task.env}, **params)


def fit_scikit_learn(task: Task) -> Fitted:
    kind = RandomForestClassifier if task.classifies else RandomForestRegressor
    return fit_like_scikit_learn(kind, task, {})


def without_nan(fit: Callable[[Task], Fitted]) -> Callable[[Task], Fitted]:
    """For a package that refuses NaN, or hands it on to scikit-learn: make it a very low value."""

    def fill(X: np.ndarray) -> np.ndarray:
        missing = np.isnan(X)
        return np.where(missing, -1e9, X) if missing.any() else X

    def fit_filled(task: Task) -> Fitted:
        fitted = fit(task._replace(X=fill(task.X)))
        return fitted._replace(predict=lambda X: fitted.predict(fill(X)))

    return fit_filled


@without_nan
def fit_intel(task: Task) -> Fitted:
    from sklearnex.ensemble import RandomForestClassifier, RandomForestRegressor

    kind = RandomForestClassifier if task.classifies else RandomForestRegressor
    return fit_like_scikit_learn(kind, task, {})


def fit_biosphere(task: Task) -> Fitted:
    from biosphere import RandomForest

    # It has no least size of a leaf: in 0.4.2, a node is split if it has more draws than
    # `min_samples_leaf`. Nearest to the others is to stop where they must, at two leaves' rows.
    most_draws = round(2 * task.leaf_size / DISTINCT_SHARE)

    def fit(n_trees: int) -> RandomForest:
        model = RandomForest(
            n_estimators=n_trees,
            max_depth=None,
            max_features=task.n_tried,
            min_samples_leaf=most_draws,
            n_jobs=task.n_threads,
            random_state=0,
        )
        model.fit(task.X, task.y)
        return model

    # It does not show its trees, so the leaves are the distinct predictions of one.
    return Fitted(fit(task.n_trees).predict, lambda: len(np.unique(fit(1).predict(task.X))))


def fit_ydf(task: Task) -> Fitted:
    import ydf

    def columns(X: np.ndarray) -> dict[str, np.ndarray]:
        return {f"x{j}": X[:, j] for j in range(X.shape[1])}

    model = ydf.RandomForestLearner(
        label="y",
        task=ydf.Task.REGRESSION,
        num_trees=task.n_trees,
        min_examples=task.leaf_size,
        max_depth=-1,
        num_candidate_attributes=task.n_tried,
        compute_oob_performances=False,
        num_threads=task.n_threads,
    ).train(columns(task.X) | {"y": task.y}, verbose=0)
    return Fitted(
        lambda X: model.predict(columns(X)), lambda: (model.num_nodes() / task.n_trees + 1) / 2
    )


def fit_lightgbm(task: Task) -> Fitted:
    import lightgbm

    params = {
        "boosting": "rf",
        "bagging_freq": 1,
        "bagging_fraction": DISTINCT_SHARE,  # it draws without repeats
        "feature_fraction_bynode": task.n_tried / task.X.shape[1],
        "min_data_in_leaf": task.leaf_size,
        "num_leaves": min(max(len(task.y) // task.leaf_size, 2), 2**17),
        "num_threads": task.n_threads,
        "verbose": -1,
    }
    model = lightgbm.train(params, lightgbm.Dataset(task.X, task.y), task.n_trees)
    return Fitted(
        model.predict, lambda: np.mean([t["num_leaves"] for t in model.dump_model()["tree_info"]])
    )


@without_nan
def fit_fastforest(task: Task) -> Fitted:
    # It judges a few cuts on a sample of each node, has no least size of a leaf, and does not show
    # its trees. It reads the number of threads once, at its first fit.
    os.environ["RAYON_NUM_THREADS"] = str(task.n_threads)
    from fastforest import FastForest

    model = FastForest(
        n_trees=task.n_trees,
        min_node_size=2 * task.leaf_size,
        bootstrap_fraction=DISTINCT_SHARE,
        replacement=False,
        max_features=task.n_tried / task.X.shape[1],
        target_statistics=False,
        seed=0,
    )
    return Fitted(model.fit(task.X, task.y).predict, lambda: np.nan)


def onnx_predictor(model: MaxRMForestRegressor) -> Callable[[np.ndarray], np.ndarray]:
    """onnxruntime's prediction from the same trees, on as many threads."""
    import onnxruntime

    from maxrm.export import to_onnx

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = model.n_jobs or 1
    session = onnxruntime.InferenceSession(to_onnx(model).SerializeToString(), options)
    return lambda X: session.run(None, {"X": X})[0]


EXACT = ["biosphere (exact)", "YDF (exact)"]
INTEL, LIGHTGBM = BINNED = ["scikit-learn-intelex (binned)", "LightGBM (binned)"]
FASTFOREST = "fastforest (approximate)"

_OPTIONAL = {
    EXACT[0]: ("biosphere", fit_biosphere),
    EXACT[1]: ("ydf", fit_ydf),
    INTEL: ("sklearnex", fit_intel),
    LIGHTGBM: ("lightgbm", fit_lightgbm),
    FASTFOREST: ("fastforest", fit_fastforest),
}


def is_installed(name: str, module: str) -> bool:
    """Import the module now, so that no run pays for it, or say that it is absent."""
    if find_spec(module) is None:
        print(f"{name} is not installed; it comes with the bench extra.")
        return False
    import_module(module)
    return True


def rivals(peers: Collection[str] = ()) -> dict[str, Callable[[Task], Fitted]]:
    """maxrm, scikit-learn, and those of the named peers that are here."""
    return {"maxrm": fit_maxrm, "scikit-learn": fit_scikit_learn} | {
        name: fit
        for name, (module, fit) in _OPTIONAL.items()
        if name in peers and is_installed(name, module)
    }
