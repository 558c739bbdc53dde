"""Criteria to subclass, and what their hooks are given. docs/extending.md is the manual."""

from maxrm.engine.criterion import Criterion, GlobalCriterion, LocalCriterion, PosthocCriterion
from maxrm.engine.views import Cells, Envs, Splits

__all__ = [
    "Cells",
    "Criterion",
    "Envs",
    "GlobalCriterion",
    "LocalCriterion",
    "PosthocCriterion",
    "Splits",
]
