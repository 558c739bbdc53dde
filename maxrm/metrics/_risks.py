"""The risk of predictions in each environment, and in the worst."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from maxrm._data.read.labels import label_list
from maxrm._risk.named import Risk
from maxrm.metrics._measure import read_measure
from maxrm.metrics._rows import JudgedRows


def env_risks(
    y_true: ArrayLike,
    y_pred: ArrayLike,
    *,
    env: Any,
    risk: Risk | None = None,
    offsets: Mapping[Any, float] | None = None,
    sample_weight: ArrayLike | None = None,
    classes: ArrayLike | None = None,
    overlap: bool = False,
) -> dict[Any, float]:
    """Compute the risk of the predictions in each environment.

    Parameters
    ----------
    y_true : array-like of shape (n_samples,)
        The responses, or the class labels, of any type.
    y_pred : array-like of shape (n_samples,) or (n_samples, n_classes)
        The predicted responses. For classes, probabilities as ``predict_proba`` gives them, or with
        two classes just those of the second. A frame whose columns are named after the classes is
        read by those names. ``risk="error"`` also takes predicted labels.
    env : array-like of shape (n_samples,) or (n_samples, n_columns)
        The environment label of each row. In a table, that is the tuple of the row's values,
        unless ``overlap`` is set.
    risk : str, Loss or Regret, default=None
        The default is ``"mse"``. It is refused for what looks like a classifier's predictions.

        - For numbers: ``"mse"``; ``"mae"``; the mean ``"poisson"`` or ``"gamma"`` deviance, which
          need predictions above 0; or a loss from :mod:`maxrm.losses`, your own included.
        - For classes: ``"log_loss"``, in which a probability below 2.2e-16 counts as that;
          ``"brier"``, the squared errors of the probabilities, summed over the classes; or
          ``"error"``, the share of rows that are misclassified.
        - ``Regret(loss)`` is any of those less ``offsets``, and ``"regret"`` is that of ``"mse"``.
        - ``"nrw"``, the negative reward, is the mean squared error less the mean of ``y_true**2``.
    offsets : dict, default=None
        Each environment's reference risk, which is subtracted: a model's ``regret_offsets_``, or
        the ``env_risks`` of a reference model. A regret needs it, and it turns a loss into one.
    sample_weight : array-like of shape (n_samples,), default=None
        Weights of the rows inside their environment. An environment whose weights are all zero
        has no risk and is left out.
    classes : array-like of shape (n_classes,), default=None
        The class of each column of probabilities: the model's ``classes_``. The default is the
        sorted labels of ``y_true``, which will not do if a class is absent from these rows. A label
        that is not among ``classes`` has been given the probability 0.
    overlap : bool, default=False
        Whether each value of each column of a table ``env`` is an environment, labelled
        ``(column, value)``. A row is then in one environment for each column.

    Returns
    -------
    dict
        The risk by label, in sorted order. With ``overlap`` the labels go column by column.

    Examples
    --------
    >>> from maxrm.metrics import env_risks
    >>> env_risks([1, 2, 3, 4], [1, 1, 1, 4], env=["a", "a", "b", "b"])
    {'a': 0.5, 'b': 2.0}
    >>> env_risks(["no", "yes", "yes"], [0.5, 1.0, 0.25], env=["a", "a", "b"], risk="brier")
    {'a': 0.25, 'b': 1.125}
    """
    measure = read_measure(risk, offsets)
    rows = JudgedRows.read(
        y_true, measure, env=env, sample_weight=sample_weight, classes=classes, overlap=overlap
    )
    risks = rows.risks(rows.judge(y_pred, "y_pred").terms)
    return dict(zip(label_list(rows.groups.by_env.labels), risks.tolist(), strict=True))


def max_risk(
    y_true: ArrayLike,
    y_pred: ArrayLike,
    *,
    env: Any,
    risk: Risk | None = None,
    offsets: Mapping[Any, float] | None = None,
    sample_weight: ArrayLike | None = None,
    classes: ArrayLike | None = None,
    overlap: bool = False,
) -> float:
    """Compute the risk of the predictions in their worst environment.

    Parameters
    ----------
    y_true, y_pred, env, risk, offsets, sample_weight, classes, overlap
        As in :func:`env_risks`.

    Returns
    -------
    float
        The largest of the environments' risks. Lower is better.

    Examples
    --------
    >>> from maxrm.metrics import max_risk
    >>> max_risk([1, 2, 3, 4], [1, 1, 1, 4], env=["a", "a", "b", "b"])
    2.0
    """
    risks = env_risks(
        y_true,
        y_pred,
        env=env,
        risk=risk,
        offsets=offsets,
        sample_weight=sample_weight,
        classes=classes,
        overlap=overlap,
    )
    return max(risks.values())
