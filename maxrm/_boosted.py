"""The boosted estimators' parameters and documentation. `_boosting` does their work."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from maxrm._boosting.estimators import BoostedClassifier, BoostedRegressor
from maxrm._risk.named import Regret, Risk
from maxrm._saving.boosted import SavedBooster


class MaxRMBoostedForestRegressor(SavedBooster, BoostedRegressor):
    """Gradient boosting that lowers the worst environment's risk, with nothing to tune.

    It first fits a plain model to all rows alike, and then tilts that toward the worst
    environments as far as the gain is real. Every choice is made by cross-validation, so no rows
    are set aside. See docs/boosting.md.

    Parameters
    ----------
    risk : str, Loss or Regret, default="mse"
        The loss: ``"mse"``, ``"mae"``, ``"poisson"``, ``"gamma"``, or an object from
        `maxrm.losses`. ``"nrw"`` and ``"regret"`` are the squared error with the offsets of
        `MaxRMForestRegressor`. Under the Poisson, gamma and Tweedie deviances the predictions are
        positive, and ``sample_weight`` is a rate's exposure.
    robustness : "auto" or float, default="auto"
        A number is the weight of the worst risk in the objective, from 0 for a plain model to 1.
        ``"auto"`` accepts about 3% more pooled risk for 1% less worst risk, and pays more than 1%
        of the pooled loss only for a gain that is beyond chance.
    balance : "auto" or bool, default="auto"
        Whether the weighted mean of the predictions must equal that of y on the training rows.
        ``"auto"`` says yes under the Poisson, gamma and Tweedie deviances. Quantiles refuse True.
    overlap : bool, default=False
        Whether each value of each column of a table ``env`` is an environment, labelled
        ``(column, value)``. Otherwise the environments are the tuples of the rows' values.
    monotonic_cst : array-like of shape (n_features,) or dict, default=None
        For each column, 1 if predictions must never fall as it rises, -1 if they must never rise,
        and 0 for no constraint. A dict gives these by the columns' names.
    max_rounds : int, default=2000
        The most trees in a chain, which stops by itself once it gains no more.
    categorical_features, n_jobs, random_state
        As in `MaxRMForestRegressor`.
    verbose : int, default=0
        If positive, the fit shows its progress, and prints the summary of ``tradeoff_``.

    Attributes
    ----------
    plain_ : MaxRMBoostedForestRegressor
        This estimator with ``robustness=0``, fitted. It costs nothing, being part of every fit.
    tradeoff_ : maxrm.metrics.Comparison
        The ``"plain"`` and the ``"robust"`` model side by side, out of fold. Its ``summary`` says
        in one sentence what was gained and paid, or why the model stayed plain.
    envs_ : ndarray of shape (n_envs,)
        The sorted labels. Every array by environment follows them.
    env_weights_ : ndarray of shape (n_envs,)
        The mixture of environments at which the fit ended. For a plain model it is their shares of
        the rows.
    oob_prediction_ : ndarray of shape (n_rows,)
        Each row's prediction by the chains that did not train on it; NaN for a row of zero weight.
        In a table of counts it is the mean over the observations that the row stands for.
    oob_risks_ : ndarray of shape (n_envs,)
        The risks of those predictions. They can be slightly optimistic, because the same rows were
        used to tune the model.
    regret_offsets_ : dict
        Under a regret: the loss that each environment's risk is measured from, by label. The
        metrics take it as ``offsets``.
    cluster_ : ndarray of shape (n_rows,) or None
        A code for each row, such that rows with one code stayed in one fold: the given clusters,
        copies of a row, or blocks of time. None if the rows were dealt out singly.
    time_column_ : str, int or None
        The date column whose blocks of time the folds followed, if there was one.
    chains_ : list of dict
        The chains that were grown: their ``"kind"`` (``"pooled"`` or ``"tilted"``),
        ``"max_leaves"``, ``"n_axes"`` (the sums of features that they could split on),
        ``"n_folds"``, ``"rounds_grown"``, ``"rounds_kept"``, and ``"weight"`` in the model's sum.
    feature_importances_ : ndarray of shape (n_features,)
        Each column's share of the loss that the model's splits and slopes took off.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> from maxrm import MaxRMBoostedForestRegressor
    >>> from maxrm.datasets import make_piecewise_linear
    >>> from maxrm.metrics import max_risk
    >>> data = make_piecewise_linear(random_state=0)
    >>> model = MaxRMBoostedForestRegressor(random_state=0)
    >>> model = model.fit(data.X_train, data.y_train, env=data.env_train)
    >>> for each in (model.plain_, model):
    ...     print(max_risk(data.y_test, each.predict(data.X_test), env=data.env_test) < 20)
    False
    True
    """

    def __init__(
        self,
        *,
        risk: Risk = "mse",
        robustness: float | str = "auto",
        balance: bool | str = "auto",
        overlap: bool = False,
        monotonic_cst: ArrayLike | Mapping[str, int] | None = None,
        max_rounds: int = 2000,
        categorical_features: ArrayLike | None = None,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = None,
        verbose: int = 0,
    ) -> None:
        self.risk = risk
        self.robustness = robustness
        self.balance = balance
        self.overlap = overlap
        self.monotonic_cst = monotonic_cst
        self.max_rounds = max_rounds
        self.categorical_features = categorical_features
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose


class MaxRMBoostedForestClassifier(SavedBooster, BoostedClassifier):
    """Gradient boosting that lowers the worst environment's log loss, with nothing to tune.

    It follows the recipe of `MaxRMBoostedForestRegressor`. With more than two classes, each tree
    has a value for every class in each leaf. See docs/boosting.md.

    Parameters
    ----------
    risk : {"loss", "regret"} or Regret, default="loss"
        An environment's mean log loss, or that less the loss of a model that knows the environment.
        ``Regret("log_loss")`` is the same as ``"regret"``.
    by_class : bool, default=False
        As in `MaxRMForestClassifier`.
    balance : bool, default=False
        Whether each class's weighted mean probability must equal its share of the training rows.
    monotonic_cst : array-like of shape (n_features,) or dict, default=None
        As in `MaxRMBoostedForestRegressor`, for the probability of the second of two classes.
    robustness, overlap, max_rounds, categorical_features, n_jobs, random_state, verbose
        As in `MaxRMBoostedForestRegressor`.

    Attributes
    ----------
    classes_, n_classes_, envs_
        As in `MaxRMForestClassifier`.
    plain_, tradeoff_, env_weights_, oob_risks_, regret_offsets_, cluster_, time_column_, chains_
        As in `MaxRMBoostedForestRegressor`.
    oob_decision_function_ : ndarray of shape (n_rows, n_classes)
        Each row's probabilities by the chains that did not train on it; NaN for a row of zero
        weight. Beyond 20 classes they are float32, and ``plain_`` has None here unless the model
        stayed plain.
    feature_importances_, n_features_in_, feature_names_in_
        As in `MaxRMBoostedForestRegressor`.

    Examples
    --------
    >>> import numpy as np
    >>> from maxrm import MaxRMBoostedForestClassifier
    >>> X = np.random.default_rng(0).normal(size=(1000, 2))
    >>> env = np.repeat(["large", "small"], [900, 100])
    >>> y = np.where(env == "large", X[:, 0], X[:, 0] + X[:, 1]) > 0
    >>> model = MaxRMBoostedForestClassifier(random_state=0).fit(X, y, env=env)
    >>> model.predict([[2, 1], [-2, -1]])
    array([ True, False])
    """

    def __init__(
        self,
        *,
        risk: str | Regret = "loss",
        by_class: bool = False,
        robustness: float | str = "auto",
        balance: bool = False,
        overlap: bool = False,
        monotonic_cst: ArrayLike | Mapping[str, int] | None = None,
        max_rounds: int = 2000,
        categorical_features: ArrayLike | None = None,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = None,
        verbose: int = 0,
    ) -> None:
        self.risk = risk
        self.by_class = by_class
        self.robustness = robustness
        self.balance = balance
        self.overlap = overlap
        self.monotonic_cst = monotonic_cst
        self.max_rounds = max_rounds
        self.categorical_features = categorical_features
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
