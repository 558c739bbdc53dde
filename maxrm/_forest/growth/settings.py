"""The parameters that decide how trees are grown, as users spell them."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from maxrm._data.parameters import Params, conflict
from maxrm.engine.criterion import Criterion


@dataclass(frozen=True, kw_only=True)
class TreeSettings:
    """Those of a single tree. The estimators' docstrings say what each means."""

    strategy: str = "posthoc"
    loss: str = "squared_error"  # for classes, a key of CLASS_LOSSES
    risk: str = "mse"
    robustness: float = 1.0
    solver: str = "auto"
    solver_options: dict[str, Any] | None = None
    criterion: Criterion | None = None
    leaf_model: str = "constant"
    leaf_alpha: float = 1.0
    max_depth: int | None = None
    min_samples_split: int | float = 2
    min_samples_leaf: int | float | str | None = None
    max_features: int | float | str | None = 1.0
    max_leaf_nodes: int | None = None
    min_risk_decrease: float = 0.0

    @classmethod
    def from_params(cls, params: Params) -> Self:
        """Take the settings from among an estimator's parameters, without checking them."""
        return cls(**{each.name: params[each.name] for each in fields(cls) if each.name in params})

    def for_rows(self, n_rows: int) -> Self:
        """The settings with the default leaf size worked out for that many training rows."""
        if self.min_samples_leaf is not None:
            return self
        return replace(self, min_samples_leaf=min(max(n_rows // 10, 1), 30))

    @property
    def weights_trees(self) -> bool:
        """Whether rows are kept back to fit the trees' weights."""
        return False

    @property
    def is_robust(self) -> bool:
        """Whether they ask for more than a plain, pooled model."""
        is_pooled = self.strategy == "pooled" and self.criterion is None and not self.weights_trees
        return bool(self.robustness != 0) and not is_pooled

    def out_of_bag_choices(self) -> dict[str, str]:
        """The settings that leave something to be chosen on out-of-bag rows."""
        asking = {"strategy": "oob", "min_samples_leaf": "auto"}
        return {name: value for name, value in asking.items() if getattr(self, name) == value}

    def conflict(self, first: str, second: str, reason: str) -> ValueError:
        """The error for two settings that do not go together."""
        return conflict(vars(self), first, second, reason)


@dataclass(frozen=True, kw_only=True)
class ForestSettings(TreeSettings):
    """Those of a forest."""

    bootstrap: bool = True
    max_samples: int | float | None = None
    tree_weights: str = "uniform"
    oob_score: bool | Callable[[Any, Any], float] = False
    n_jobs: int | None = None
    verbose: int = 0

    @property
    def weights_trees(self) -> bool:
        return self.tree_weights == "maxrm"
