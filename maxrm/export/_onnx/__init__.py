"""Models for ONNX runtimes. This module can be imported without the onnx package."""

from importlib.util import find_spec
from typing import TYPE_CHECKING

from maxrm._estimators.base import EnvEstimator

if TYPE_CHECKING:
    from onnx import ModelProto


def to_onnx(model: EnvEstimator) -> "ModelProto":
    """Convert a fitted model to ONNX, so that it can predict where there is no Python.

    It needs the ``onnx`` extra. The runtime must have version 5 of the operators of ``ai.onnx.ml``;
    onnxruntime has them from 1.21 on.

    Parameters
    ----------
    model : MaxRM tree, forest or boosted model
        Or an estimator of `maxrm.conformal` around one, or a ``FrozenEstimator`` of any of these.

    Returns
    -------
    onnx.ModelProto
        Its input is ``X``: doubles of shape (n_rows, n_features), with NaN for a missing value.
        A model with text columns has instead one input of shape (n_rows, 1) for each column,
        under the column's name: strings for text, with ``""`` for a missing value, and doubles for
        the rest. Its outputs are ``prediction``, of shape (n_rows,), and for a classifier also
        ``probabilities``, in the order of ``classes_``. Labels that are neither numbers, booleans
        nor text are predicted as their ``str``. A conformal estimator adds ``interval`` or ``set``,
        which are what it predicts without ``env``.

        A duration is passed as a number of days, and a date as the days since 1970-01-01 by the
        clock of the time zone that ``fit`` saw. The file's ``metadata_props`` hold the
        ``maxrm_version``, the ``estimator``, its ``risk``, and the ``columns`` as a JSON list.

    Raises
    ------
    ValueError
        If the file would pass the format's limit of 2 GB.

    Examples
    --------
    >>> import numpy as np
    >>> from onnxruntime import InferenceSession
    >>> from maxrm import MaxRMForestRegressor
    >>> from maxrm.export import to_onnx
    >>> X, y, env = [[0], [1]] * 50, [0, 4] * 50, ["a"] * 50 + ["b"] * 50
    >>> forest = MaxRMForestRegressor(4, bootstrap=False).fit(X, y, env=env)
    >>> session = InferenceSession(to_onnx(forest).SerializeToString())
    >>> session.run(["prediction"], {"X": np.array([[0.0], [1.0]])})
    [array([0., 4.])]
    """
    if find_spec("onnx") is None:
        raise ImportError('to_onnx needs the onnx package: pip install "maxrm[onnx]".')
    from maxrm.export._onnx.model import build_model

    return build_model(model)
