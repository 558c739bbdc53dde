"""The risk of predictions in each environment, and in the worst."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from maxrm._data.read.labels import label_list
from maxrm.metrics._rows import check_rows


def env_risks(
    y_true: ArrayLike,
    y_pred: ArrayLike,
    *,
    env: Any,
    risk: str = "mse",
    offsets: Mapping[Any, float] | None = None,
    sample_weight: ArrayLike | None = None,
    classes: ArrayLike | None = None,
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
        The environment label of each row. In a table, that is the tuple of the row's values.
    risk : {"mse", "nrw", "regret", "poisson", "log_loss", "brier", "error"}, default="mse"
        For responses: the mean squared error; that minus the mean of ``y_true ** 2`` (negative
        reward); that minus the environment's offset; or the mean Poisson deviance, for counts or
        rates, which needs predictions above 0 and takes the exposure as ``sample_weight``. For
        classes: the log loss, in which a probability below 2.2e-16 counts as that; the squared
        errors of the probabilities, summed over the classes; or the share of rows that are
        misclassified.
    offsets : dict, default=None
        Each environment's reference risk, which is subtracted, such as the ``env_risks`` of a
        reference model. ``"regret"`` needs it, and it turns ``"poisson"`` or a risk for classes
        into a regret.
    sample_weight : array-like of shape (n_samples,), default=None
        Weights of the rows inside their environment. An environment whose weights are all zero
        has no risk and is left out.
    classes : array-like of shape (n_classes,), default=None
        The class of each column of probabilities: the model's ``classes_``. The default is the
        sorted labels of ``y_true``, which will not do if a class is absent from these rows. A label
        that is not among ``classes`` has been given the probability 0.

    Returns
    -------
    dict
        The risk by label, in sorted order.

    Examples
    --------
    >>> from maxrm.metrics import env_risks
    >>> env_risks([1, 2, 3, 4], [1, 1, 1, 4], env=["a", "a", "b", "b"])
    {'a': 0.5, 'b': 2.0}
    >>> env_risks(["no", "yes", "yes"], [0.5, 1.0, 0.25], env=["a", "a", "b"], risk="brier")
    {'a': 0.25, 'b': 1.125}
    """
    rows = check_rows(y_true, env, risk, offsets, sample_weight, classes)
    risks = rows.risks(rows.losses(y_pred, "y_pred"))
    return dict(zip(label_list(rows.envs), risks.tolist(), strict=True))


def max_risk(
    y_true: ArrayLike,
    y_pred: ArrayLike,
    *,
    env: Any,
    risk: str = "mse",
    offsets: Mapping[Any, float] | None = None,
    sample_weight: ArrayLike | None = None,
    classes: ArrayLike | None = None,
) -> float:
    """Compute the risk of the predictions in their worst environment.

    Parameters
    ----------
    y_true, y_pred, env, risk, offsets, sample_weight, classes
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
    rows = check_rows(y_true, env, risk, offsets, sample_weight, classes)
    return float(rows.risks(rows.losses(y_pred, "y_pred")).max())
