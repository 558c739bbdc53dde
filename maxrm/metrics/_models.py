"""What a scorer or a plot can learn from the model that it judges."""

from typing import Any

from sklearn.base import is_classifier

from maxrm._risk.losses.base import Loss
from maxrm._risk.named import NUMBER_LOSSES, Regret, Risk, split_risk
from maxrm.metrics._measure import PROBABILITY_RISKS, Measure, check_risk, read_measure


def innermost(model: Any) -> Any:
    """The estimator that predicts, from inside fitted pipelines, searches and wrappers."""
    if hasattr(model, "steps"):
        return innermost(model.steps[-1][1])
    for attribute in ("best_estimator_", "estimator_"):
        if hasattr(model, attribute):
            return innermost(getattr(model, attribute))
    return model


def own_loss(model: Any) -> str | Loss:
    """The loss that the model minimises. Another library's is taken to be the usual one."""
    inner = innermost(model)
    if not _is_classifier(model):
        return split_risk(getattr(inner, "risk", "mse")).loss
    if hasattr(inner, "risk"):
        return split_risk(inner.risk, getattr(inner, "loss", "log_loss")).loss
    return "log_loss" if hasattr(model, "predict_proba") else "error"


def own_offsets(model: Any) -> dict[Any, float] | None:
    return getattr(innermost(model), "regret_offsets_", None)


def own_overlap(model: Any) -> bool:
    return bool(getattr(innermost(model), "overlap", False))


def measure_for(model: Any, risk: Risk | None, offsets: Any) -> Measure:
    """Take from the model what ``risk`` and ``offsets`` leave open."""
    check_risk(risk)
    own = own_loss(model)
    if risk is None or risk == "loss":
        return read_measure(own, offsets)
    if risk == "regret" and offsets is not None and not _is_classifier(model):
        is_own = split_risk(getattr(innermost(model), "risk", "mse")).offset == "regret"
        return read_measure(Regret(own if is_own else "mse"), offsets)
    if risk in ("regret", Regret("loss")):
        risk = Regret(own)
    if not isinstance(risk, Regret) or offsets is not None or own_offsets(model) is None:
        return read_measure(risk, offsets)
    if _comparable(risk.risk) != _comparable(own):
        raise ValueError(
            f"The model's regret_offsets_ are under the loss {own!r}, so {risk!r} needs offsets."
        )
    return read_measure(Regret(own), own_offsets(model))


def shared_measure(models: list[Any], risk: Risk | None, offsets: Any) -> Measure:
    """As `measure_for`, but one measure for any number of models."""
    if not models:
        return read_measure(risk, offsets)
    if risk is None and len({_comparable(own_loss(model)) for model in models}) > 1:
        risk = "mse"
        if _is_classifier(models[0]):
            risk = "log_loss" if all(hasattr(each, "predict_proba") for each in models) else "error"
    with_offsets = (model for model in models if own_offsets(model) is not None)
    return measure_for(next(with_offsets, models[0]), risk, offsets)


def predict_for(measure: Measure, model: Any, X: Any) -> Any:
    """The model's probabilities if the risk needs them, and otherwise its predictions."""
    if measure.loss not in PROBABILITY_RISKS:
        return model.predict(X)
    if not hasattr(model, "predict_proba"):
        raise AttributeError(
            f"risk={measure.loss!r} needs predict_proba, which {type(model).__name__} lacks."
        )
    return model.predict_proba(X)


def _is_classifier(model: Any) -> bool:
    return hasattr(model, "classes_") or (
        hasattr(model, "__sklearn_tags__") and is_classifier(model)
    )


def _comparable(loss: str | Loss) -> Any:
    """Equal for a name and its object, and for a user's loss and its copy in a cloned model."""
    found = NUMBER_LOSSES.get(loss, loss) if isinstance(loss, str) else loss
    return found if isinstance(found, str) else (type(found), repr(vars(found)))
