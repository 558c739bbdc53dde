"""Runs an exported model in onnxruntime and in onnx's own evaluator."""

import numpy as np
import onnx
import pandas as pd
from numpy.testing import assert_allclose, assert_array_equal
from onnx.reference import ReferenceEvaluator
from onnxruntime import InferenceSession, SessionOptions

from maxrm.export import to_onnx


def assert_old_runtimes_see_each_root_as_a_split(exported):
    """onnxruntime 1.21 takes it for a leaf if its branches have one number, of whatever kinds."""
    for node in exported.graph.node:
        if node.op_type == "TreeEnsemble":
            lists = {each.name: each.ints for each in node.attribute}
            for root in lists["tree_roots"]:
                assert lists["nodes_truenodeids"][root] != lists["nodes_falsenodeids"][root]


def run(model, inputs):
    exported, options = to_onnx(model), SessionOptions()
    onnx.checker.check_model(exported, full_check=True)
    assert_old_runtimes_see_each_root_as_a_split(exported)
    options.intra_op_num_threads = 1
    session = InferenceSession(exported.SerializeToString(), options)
    names = [output.name for output in session.get_outputs()]
    return dict(zip(names, session.run(None, inputs), strict=True))


def evaluate(model, inputs):
    evaluator = ReferenceEvaluator(to_onnx(model))
    with np.errstate(over="ignore"):
        return dict(zip(evaluator.output_names, evaluator.run(None, inputs), strict=True))


def by_column(frame):
    return {
        str(name): column.to_numpy(float)[:, None]
        if pd.api.types.is_numeric_dtype(column)
        else column.astype(object).fillna("").to_numpy()[:, None]
        for name, column in frame.items()
    }


def assert_predicts_alike(model, X, inputs=None, n_evaluated=40, unit=1):
    """The evaluator is written in Python, and so gets only the first rows."""
    inputs = inputs or {"X": np.asarray(X, float)}
    found = {None: run(model, inputs)}
    if n_evaluated:
        found[n_evaluated] = evaluate(model, {k: rows[:n_evaluated] for k, rows in inputs.items()})
    close = {"rtol": 0, "atol": 1e-13 * unit, "strict": True}
    for end, outputs in found.items():
        if hasattr(model, "classes_"):
            assert_allclose(outputs.pop("probabilities"), model.predict_proba(X)[:end], **close)
            assert outputs.pop("prediction").tolist() == model.predict(X)[:end].tolist()
        else:
            assert_allclose(outputs.pop("prediction"), model.predict(X)[:end], **close)
        if hasattr(model, "predict_interval"):
            wide = close | {"atol": 1e-11 * unit}
            assert_allclose(outputs.pop("interval"), model.predict_interval(X)[:end], **wide)
        if hasattr(model, "predict_set"):
            assert_array_equal(outputs.pop("set"), model.predict_set(X)[:end], strict=True)
        assert not outputs
