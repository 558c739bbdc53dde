"""The strategies, and the resolution of an estimator's settings to a `TreeConfig`."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

from maxrm._data.magnitudes import check_room_above
from maxrm._data.parameters import is_integer
from maxrm._data.training import TrainingData
from maxrm._forest.growth.settings import ForestSettings, TreeSettings
from maxrm._risk.losses.classes import CLASS_LOSSES, ClassLoss
from maxrm._risk.objective import rho_of
from maxrm._risk.scale import unit_of
from maxrm.engine.criterion import Criterion, GlobalCriterion, LocalCriterion, PosthocCriterion
from maxrm.engine.programs.dispatch import (
    check_solver_options,
)
from maxrm.engine.records import SolverConfig, TreeConfig

MAX_DRAWS = 2**31 - 1

# Some penalty is needed to make the slopes of a leaf with few rows unique.
_LEAST_ALPHA = 1e-6


class Strategy(NamedTuple):
    """A criterion, paired with an order of growth."""

    criterion: type[Criterion]
    best_first: bool = False  # otherwise depth first, unless max_leaf_nodes is set


STRATEGIES = {
    "pooled": Strategy(Criterion),
    "posthoc": Strategy(PosthocCriterion),
    "local": Strategy(LocalCriterion),
    "global": Strategy(GlobalCriterion),
    "global-nondfs": Strategy(GlobalCriterion, best_first=True),
    "oob": Strategy(Criterion),  # the forest sets the leaf values afterwards
}

LEAF_MODELS = ("constant", "linear")


def criterion_of(settings: TreeSettings) -> Criterion:
    custom = settings.criterion
    return STRATEGIES[settings.strategy].criterion() if custom is None else custom


def configure(settings: TreeSettings, train: TrainingData) -> TreeConfig:
    """Resolve checked settings for these rows, whether y holds numbers or classes."""
    n_rows, n_features = train.X.shape
    config = make_config(settings, n_rows, n_features, train.n_clusters)
    if config.leaves == "linear":
        check_room_above(train.y, "leaf_model='linear'")
    if not train.n_classes:
        return replace(config, y_unit=unit_of(train.y))
    loss = CLASS_LOSSES[settings.loss].for_targets(train.y, train.weight, train.n_classes)
    return for_classes(config, settings, loss)


def make_config(
    settings: TreeSettings, n_rows: int, n_features: int, n_clusters: int | None = None
) -> TreeConfig:
    """Resolve checked settings for a regression of this size. A leaf size of "auto" is left at 1.

    ``n_clusters`` is given if the bootstrap draws those and not rows.
    """
    leaf_size = settings.for_rows(n_rows).min_samples_leaf
    assert leaf_size is not None
    n_draws = 0
    if isinstance(settings, ForestSettings) and settings.bootstrap:
        n_draws = _count_draws(settings.max_samples, n_clusters or n_rows)

    def count_rows(value: float, least: int) -> int:
        rows = int(value) if is_integer(value) else math.ceil(value * n_rows)
        return max(least, min(rows, n_rows + 1))

    return TreeConfig(
        criterion=criterion_of(settings),
        leaves=settings.leaf_model,
        best_first=STRATEGIES[settings.strategy].best_first or settings.max_leaf_nodes is not None,
        risk=settings.risk,
        robustness=float(settings.robustness),
        rho=rho_of(settings.robustness),
        solver=SolverConfig(
            settings.solver, check_solver_options(settings.solver, settings.solver_options)
        ),
        max_depth=settings.max_depth,
        min_samples_split=count_rows(settings.min_samples_split, 2),
        min_samples_leaf=1 if isinstance(leaf_size, str) else count_rows(leaf_size, 1),
        max_features=_count_features(settings.max_features, n_features),
        max_leaf_nodes=settings.max_leaf_nodes,
        min_risk_decrease=float(settings.min_risk_decrease),
        n_draws=n_draws,
        leaf_alpha=max(float(settings.leaf_alpha), _LEAST_ALPHA),
    )


def for_classes(config: TreeConfig, settings: TreeSettings, loss: ClassLoss) -> TreeConfig:
    """A classifier's config, from what `make_config` made of its settings."""
    # The engine measures a split's gain as half the decrease of the Brier score.
    config = replace(config, loss=loss, min_risk_decrease=config.min_risk_decrease / 2)
    if config.criterion.split_objective == "pooled":
        return replace(config, leaves="classes")
    # The local and global strategies treat two classes as a regression on a 0/1 target.
    if (n_classes := len(loss.floor)) > 2:
        raise ValueError(
            f"strategy={settings.strategy!r} is offered for two classes, but y has "
            f"{n_classes}. Use 'posthoc' or 'oob'."
        )
    return config


def _count_features(value: Any, n_features: int) -> int:
    if value is None:
        return n_features
    if isinstance(value, str):
        value = int(math.sqrt(n_features) if value == "sqrt" else math.log2(n_features))
    count = int(value) if is_integer(value) else int(value * n_features)
    return max(1, min(count, n_features))


def _count_draws(value: Any, n_clusters: int) -> int:
    if value is None:
        return n_clusters
    count = value if is_integer(value) else value * n_clusters
    if count > MAX_DRAWS:
        raise ValueError(f"max_samples={value!r} asks for more than {MAX_DRAWS} draws.")
    return max(1, int(count))
