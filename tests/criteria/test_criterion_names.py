"""A criterion whose method nearly names a hook is refused, since it would have no effect."""

import pytest
from cases import assert_same_model, forest, make_data, tree

from maxrm.criterion import PosthocCriterion

X, Y, ENV = make_data()


def subclass(*names, base=PosthocCriterion):
    return type("Mine", (base,), dict.fromkeys(names, lambda self, envs: envs.scale))


@pytest.mark.parametrize("make", [forest, tree])
@pytest.mark.parametrize(
    ("name", "meant"),
    [
        ("env_scale", "env_scales"),
        ("envScales", "env_scales"),
        ("env_sacles", "env_scales"),
        ("env_ofsets", "env_offsets"),
        ("leaf_value", "leaf_values"),
        ("score_split", "score_splits"),
        ("fit_leaves", "leaf_values"),
        ("adjust_risks", "env_offsets or env_scales"),
        ("split_objectives", "split_objective"),
    ],
)
def test_a_near_miss_is_refused(make, name, meant):
    with pytest.raises(ValueError, match=f"Mine.{name} is not a hook.*mean {meant}"):
        make(criterion=subclass(name)()).fit(X, Y, env=ENV)


def test_a_parents_hook_does_not_excuse_a_near_miss():
    criterion = subclass("env_scale", base=subclass("env_scales"))()
    with pytest.raises(ValueError, match="is not a hook"):
        forest(criterion=criterion).fit(X, Y, env=ENV)


@pytest.mark.parametrize(
    "names", [("env_scale", "env_scales"), ("_env_scale",), ("env_shares", "leaf_means", "score")]
)
def test_helpers_and_parameters_are_allowed(names):
    criterion = subclass(*names)()
    criterion.env_offset = 2.0
    assert_same_model(forest(criterion=criterion).fit(X, Y, env=ENV), forest().fit(X, Y, env=ENV))
