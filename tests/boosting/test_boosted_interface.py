"""The boosted estimators as scikit-learn estimators, and the messages for wrong parameters."""

import pytest
from cases import boosted, boosted_classifier, make_classes, make_data
from sklearn.exceptions import NotFittedError
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

from maxrm.losses import Quantile

ignore_missing_env = pytest.mark.filterwarnings("ignore::maxrm.exceptions.MissingEnvWarning")


@ignore_missing_env
@parametrize_with_checks(
    [boosted(), boosted(risk="poisson"), boosted_classifier()],
    expected_failed_checks=lambda estimator: {
        f"check_sample_weight_equivalence_on_{kind}_data": "the folds deal out rows, not weight"
        for kind in ("dense", "sparse")
    },
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@ignore_missing_env
@pytest.mark.parametrize("model", [boosted(), boosted_classifier()])
def test_column_names(model):
    check_dataframe_column_names_consistency(type(model).__name__, model)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"max_rounds": 0}, "max_rounds must be"),
        ({"max_rounds": 2.0}, "max_rounds must be"),
        ({"robustness": 1.5}, "robustness must be"),
        ({"robustness": "high"}, "robustness must be"),
        ({"balance": "yes"}, "balance must be"),
        ({"overlap": "yes"}, "overlap must be"),
        ({"risk": "loss"}, "risk must be"),
        ({"risk": None}, "risk must be"),
        ({"risk": Quantile}, "risk must be"),
        ({"risk": ["mse"]}, "risk must be"),
        ({"risk": "mae", "balance": True}, "balance.*add up"),
        ({"risk": Quantile(0.9), "balance": True}, "balance.*add up"),
    ],
    ids=str,
)
def test_a_wrong_parameter_of_the_regressor_is_named(params, message):
    X, y, env = make_data()
    with pytest.raises(ValueError, match=message):
        boosted(**params).fit(X, y, env=env)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"max_rounds": -1}, "max_rounds must be"),
        ({"risk": "poisson"}, "risk must be"),
        ({"risk": Quantile(0.5)}, "risk must be"),
        ({"by_class": True, "risk": "regret"}, "regret would be the loss"),
    ],
    ids=str,
)
def test_a_wrong_parameter_of_the_classifier_is_named(params, message):
    X, y, env = make_classes()
    with pytest.raises(ValueError, match=message):
        boosted_classifier(**params).fit(X, y, env=env)


@pytest.mark.parametrize("name", ["plain_", "feature_importances_"])
def test_computed_attributes_need_a_fit(name):
    with pytest.raises(NotFittedError):
        getattr(boosted(), name)
