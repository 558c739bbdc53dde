"""The boosted estimators' parameters and documentation. `_boosting` does their work."""

import numpy as np
from numpy.typing import ArrayLike

from maxrm._boosting.estimators import BoostedClassifier, BoostedRegressor


class MaxRMBoostedForestRegressor(BoostedRegressor):
    """Boosted trees and forests that minimise the worst environment's risk, with nothing to tune.

    Chains of small trees, each grown without one fold of the rows, learn what the environments
    share, and then lean toward the hard ones. Stages of forests are fitted to what they leave.
    Every choice is made on rows that a part did not see, so none are set aside. See
    docs/boosting.md.

    Parameters
    ----------
    n_estimators : int, default=100
        The number of trees in each forest. A stage has a forest for each kind of leaf that it uses.
        From 200,000 rows up, the chains are used alone.
    max_rounds : int, default=2000
        The most trees in a chain, which stops by itself once it gains no more. 0 gives the forests
        alone.
    max_stages : int, default=5
        The fit stops sooner once a stage lowers the worst risk by less than 0.5% of the worst loss.
    leaf_model : {"auto", "constant", "linear"}, default="auto"
        For the forests; ``"auto"`` tries both kinds in every stage. Unless it is ``"constant"``,
        which ``to_shap`` needs, chains may also split on sums of correlated features.
    risk : {"mse", "nrw", "regret", "poisson"}, default="mse"
        The first three are as in `MaxRMForestRegressor`. ``"poisson"`` is the mean Poisson
        deviance, under a log link: y is a count or a rate, ``sample_weight`` a rate's exposure,
        and the predictions are positive.
    robustness, categorical_features, n_jobs, random_state, verbose
        As in `MaxRMForestRegressor`.

    Attributes
    ----------
    chains_ : list of dict
        The chains that were grown: their ``"kind"`` (``"pooled"`` or ``"tilted"``),
        ``"max_leaves"``, ``"n_axes"`` (the sums of features that they could split on),
        ``"n_folds"``, ``"rounds_grown"``, ``"rounds_kept"``, and ``"weight"`` in the model's sum.
    stages_ : list of dict
        What each stage chose. ``"leaf_model"`` is ``"constant"``, ``"linear"`` or
        ``"constant+linear"``. ``"weight"`` (in the model's sum), ``"min_samples_leaf"`` and
        ``"max_features"`` are dicts by kind of leaf; ``"leaf_alpha"`` is that of linear leaves.
        ``"env_weights"`` is the stage's mixture of environments, and ``"oob_risks"`` are the risks
        when it was added, before the last blend. If no stage was kept, the first has weight 0.
    n_stages_ : int
    envs_ : ndarray of shape (n_envs,)
        The sorted labels. Every array by environment follows them.
    env_weights_ : ndarray of shape (n_envs,)
        The mixture at which the fit ended, which is highest for the environments that are hardest
        to serve.
    oob_prediction_ : ndarray of shape (n_rows,)
        Each row's prediction by the chains and trees that did not see it. It is NaN for a row of
        zero weight, or one that all of a forest's trees drew.
    oob_risks_ : ndarray of shape (n_envs,)
        The risks of those predictions. The same rows made every choice, so these can be
        optimistic; docs/boosting.md says by how much.
    feature_importances_ : ndarray of shape (n_features,)
        Each feature's share of the gains of all splits. The slopes of linear leaves do not count.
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
    >>> max_risk(data.y_test, model.predict(data.X_test), env=data.env_test) < 20
    True
    """

    def __init__(
        self,
        n_estimators: int = 100,
        *,
        max_rounds: int = 2000,
        max_stages: int = 5,
        leaf_model: str = "auto",
        risk: str = "mse",
        robustness: float = 1.0,
        categorical_features: ArrayLike | None = None,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_estimators = n_estimators
        self.max_rounds = max_rounds
        self.max_stages = max_stages
        self.leaf_model = leaf_model
        self.risk = risk
        self.robustness = robustness
        self.categorical_features = categorical_features
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose


class MaxRMBoostedForestClassifier(BoostedClassifier):
    """Boosted trees and a forest that minimise the worst environment's log loss, without tuning.

    Its chains are those of `MaxRMBoostedForestRegressor`. Their logits are blended with those of
    an ``"oob"`` forest, if that gains enough to pay for its size. See docs/boosting.md.

    Parameters
    ----------
    n_estimators : int, default=100
        The number of trees in the forest. 0 gives the chains alone, which ``to_shap`` needs; so
        do 200,000 rows or more.
    max_rounds : int, default=2000
        The most rounds of a chain; with more than two classes a round has a tree for each. 0 gives
        the forest alone, and so do more than 32 classes.
    risk, by_class, robustness, categorical_features, n_jobs, random_state, verbose
        As in `MaxRMForestClassifier`.

    Attributes
    ----------
    classes_, n_classes_, envs_
        As in `MaxRMForestClassifier`.
    chains_, env_weights_, oob_risks_, feature_importances_
        As in `MaxRMBoostedForestRegressor`.
    forest_weight_ : float
        The weight of the forest's logits in the model's sum; 0 if it was not kept.
    oob_decision_function_ : ndarray of shape (n_rows, n_classes)
        Each row's probabilities by the chains and trees that did not see it. They are NaN for a row
        of zero weight, or one that all of the forest's trees drew.
    n_features_in_, feature_names_in_
        As in scikit-learn.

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
        n_estimators: int = 100,
        *,
        max_rounds: int = 2000,
        risk: str = "loss",
        by_class: bool = False,
        robustness: float = 1.0,
        categorical_features: ArrayLike | None = None,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_estimators = n_estimators
        self.max_rounds = max_rounds
        self.risk = risk
        self.by_class = by_class
        self.robustness = robustness
        self.categorical_features = categorical_features
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
