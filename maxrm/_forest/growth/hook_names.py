"""The refusal of a criterion whose method nearly names a hook, and so would never be called."""

from difflib import get_close_matches

from maxrm.engine.criterion import Criterion

# What a Python class can override, by its own name and by that of its counterpart in Cython.
_HOOKS = {
    "env_offsets": ["env_offsets"],
    "env_scales": ["env_scales"],
    "score_splits": ["score_splits"],
    "leaf_values": ["leaf_values"],
    "split_objective": ["split_objective"],
    "adjust_risks": ["env_offsets", "env_scales"],
    "fit_leaves": ["leaf_values"],
}
# Enough for a wrong, missing or swapped letter, and too much for `env_shares` or `leaf_means`.
_LEAST_SIMILARITY = 0.85


def check_hook_names(criterion: Criterion) -> None:
    """Raise a ValueError that names the method. A helper beside the hook itself is allowed."""
    overridden: set[str] = set()
    for owner in (criterion, *type(criterion).__mro__):
        if getattr(owner, "__module__", None) == Criterion.__module__:
            continue
        members = getattr(owner, "__dict__", {})
        overridden.update(members)
        for name in members:
            meant = _hooks_named_like(name, is_method=callable(getattr(owner, name, None)))
            if meant and overridden.isdisjoint(meant):
                raise ValueError(
                    f"{type(criterion).__name__}.{name} is not a hook, so it would have no effect. "
                    f"Did you mean {' or '.join(meant)}? If it is only a helper, start its name "
                    "with an underscore."
                )


def _hooks_named_like(name: str, *, is_method: bool) -> list[str]:
    if name.startswith("_"):
        return []
    candidates = _HOOKS if is_method else ["split_objective"]
    close = get_close_matches(name.lower(), candidates, 1, _LEAST_SIMILARITY)
    return _HOOKS[close[0]] if close else []
