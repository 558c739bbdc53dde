"""What the engine does with a Python hook's answers, good and bad."""

import pickle
import threading
from copy import deepcopy
from dataclasses import dataclass

import numpy as np
import pytest
from criterion_tools import (
    ABSENT,
    BASES,
    N_ENVS,
    assert_same_trees,
    awkward_data,
    candidates,
    fit,
    in_bag,
    leaves_in_order,
    moments,
    node_rows,
    overriding,
    spy,
)
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, clone

from maxrm import MaxRMTreeRegressor
from maxrm.criterion import Criterion, LocalCriterion, PosthocCriterion

DATA = awkward_data()
HOOKS = {
    "env_offsets": lambda envs: envs.offset,
    "env_scales": lambda envs: envs.scale,
    "score_splits": lambda splits: splits.score,
    "leaf_values": lambda cells: cells.value,
}


class Shrunk(PosthocCriterion):
    """Has a parameter, and uses every hook."""

    def __init__(self, amount):
        self.amount = amount

    def env_offsets(self, envs):
        return self.amount * envs.variance

    def env_scales(self, envs):
        return envs.variance**-self.amount

    def score_splits(self, splits):
        return splits.score * splits.left_weight.sum(axis=1) ** self.amount

    def leaf_values(self, cells):
        return self.amount * cells.value + (1 - self.amount) * cells.solve()


@dataclass(frozen=True)
class FrozenShrunk(Shrunk):
    amount: float


class TunableShrunk(Shrunk, BaseEstimator):
    pass


@pytest.mark.parametrize("strategy", BASES)
def test_built_in_criterion_is_its_strategy(strategy):
    order = "global-nondfs" if strategy == "global-nondfs" else "posthoc"
    assert_same_trees(fit(DATA, BASES[strategy](), strategy=order), fit(DATA, strategy=strategy), 0)


@pytest.mark.parametrize("hook", HOOKS)
@pytest.mark.parametrize("risk", ["mse", "nrw", "regret"])
@pytest.mark.parametrize("strategy", BASES)
def test_default_answer_gives_the_built_in_trees(strategy, risk, hook):
    params = {"strategy": strategy, "risk": risk, "n_estimators": 3}
    criterion, _ = spy(BASES[strategy], hook)
    assert_same_trees(fit(DATA, criterion, **params), fit(DATA, **params), rtol=1e-6)


@pytest.mark.parametrize(
    "params",
    [{"max_features": 1}, {"max_leaf_nodes": 5}, {"min_risk_decrease": 60.0}, {"max_samples": 60}],
    ids=str,
)
def test_default_score_respects_the_limits_of_growth(params):
    criterion, _ = spy(PosthocCriterion, "score_splits")
    params = params | {"n_estimators": 3}
    assert_same_trees(fit(DATA, criterion, **params), fit(DATA, **params))


@pytest.mark.parametrize("strategy", ["posthoc", "local", "global"])
def test_offsets_can_spell_out_the_negative_reward(strategy):
    criterion = overriding(BASES[strategy], env_offsets=lambda envs: envs.variance + envs.mean**2)
    assert_same_trees(fit(DATA, criterion), fit(DATA, strategy=strategy, risk="nrw"), rtol=1e-6)


@pytest.mark.parametrize("common", [1e-30, 3.0, 1e30])
@pytest.mark.parametrize("strategy", ["posthoc", "local", "global"])
def test_common_scale_changes_nothing(strategy, common):
    criterion = overriding(BASES[strategy], env_scales=lambda envs: common * envs.scale)
    assert_same_trees(fit(DATA, criterion), fit(DATA, strategy=strategy), rtol=1e-6)


@pytest.mark.parametrize("strategy", BASES)
def test_every_split_is_the_best_by_a_score_that_no_bound_foresees(strategy):
    def score(left_mean, right_scatter):
        return 2 + np.sin(left_mean.sum(axis=-1) + right_scatter.sum(axis=-1))

    criterion = overriding(
        BASES[strategy], score_splits=lambda s: score(s.left_mean, s.right_scatter)
    )
    forest = fit(DATA, criterion, strategy=strategy, min_samples_leaf=12)
    data = in_bag(DATA, forest)
    child, masks = node_rows(forest, data.X)
    assert len(child) > 5
    for rows, left_child in zip(masks, child, strict=True):
        lefts = list(candidates(data, rows, 12))
        assert bool(lefts) == (left_child >= 0)
        if lefts:
            scores = [score(moments(data, le)[1], moments(data, rows & ~le)[2]) for le in lefts]
            assert_array_equal(masks[left_child], lefts[np.argmax(scores)])


@pytest.mark.parametrize(
    ("score", "least", "n_leaves"),
    [(-np.inf, 0, 1), (-1, 0, 1), (0, 0, 1), (5, 0, 2), (5, 5, 2), (5, 5.001, 1)],
)
def test_split_needs_a_positive_score_of_at_least_min_risk_decrease(score, least, n_leaves):
    criterion = overriding(Criterion, score_splits=lambda s: [score] * len(s.score))
    forest = fit(DATA, criterion, min_risk_decrease=least, max_depth=1)
    assert forest.estimators_[0].get_n_leaves() == n_leaves


@pytest.mark.parametrize("strategy", BASES)
def test_leaves_predict_what_the_hook_returns(strategy):
    criterion = overriding(BASES[strategy], leaf_values=lambda cells: np.arange(cells.n_leaves))
    forest = fit(DATA, criterion, strategy=strategy)
    child, masks = node_rows(forest, DATA.X)
    assert_array_equal(forest.predict(DATA.X), masks[leaves_in_order(child)].argmax(axis=0))


@pytest.mark.parametrize("solver", ["clarabel", "extragradient", "bcd"])
def test_cells_are_solved_by_the_estimators_solver(solver):
    criterion = overriding(Criterion, leaf_values=lambda cells: cells.solve())
    params = {"solver": solver, "max_depth": 2}
    assert_same_trees(fit(DATA, criterion, **params), fit(DATA, **params), rtol=0)


def test_cells_refuse_to_be_solved_later():
    kept = []
    fit(DATA, overriding(Criterion, leaf_values=lambda cells: kept.append(cells) or cells.value))
    with pytest.raises(RuntimeError, match="only during the call"):
        kept[0].solve()


def test_single_tree_takes_a_criterion():
    data = DATA._replace(weight=None)
    tree = MaxRMTreeRegressor(criterion=Shrunk(0.3), min_samples_leaf=6, random_state=0)
    forest = fit(data, Shrunk(0.3), bootstrap=False)
    assert_allclose(tree.fit(data.X, data.y, env=data.env).predict(data.X), forest.predict(data.X))


@pytest.mark.parametrize("hook", HOOKS)
def test_hook_cannot_damage_the_engine_by_writing_to_its_arrays(hook):
    def scribble(view):
        answer = getattr(PosthocCriterion(), hook)(view).copy()
        for name in dir(view):
            if isinstance(getattr(view, name), np.ndarray):
                getattr(view, name)[...] = 1 if name == "scale" else -7
        return answer

    assert_same_trees(fit(DATA, overriding(PosthocCriterion, **{hook: scribble})), fit(DATA))


@pytest.mark.parametrize("kind", [Shrunk, FrozenShrunk, TunableShrunk])
def test_parameters_survive_cloning_and_pickling(kind):
    forest = fit(DATA, kind(0.3), n_estimators=2)
    assert not np.allclose(forest.predict(DATA.X), fit(DATA, kind(0.6)).predict(DATA.X))
    for other in (clone(forest), deepcopy(forest), pickle.loads(pickle.dumps(forest))):
        assert other.criterion is not forest.criterion
        assert (type(other.criterion), other.criterion.amount) == (kind, 0.3)
        assert_same_trees(fit(DATA, other.criterion, n_estimators=2), forest, rtol=0)


def test_criterion_that_is_an_estimator_has_nested_parameters():
    forest = clone(fit(DATA, TunableShrunk(0.3))).set_params(criterion__amount=0.6)
    assert_same_trees(fit(DATA, forest.criterion), fit(DATA, Shrunk(0.6)), rtol=0)


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_workers_change_nothing(backend):
    with parallel_config(backend=backend):
        forest = fit(DATA, Shrunk(0.3), n_estimators=12, n_jobs=2)
    assert_same_trees(forest, fit(DATA, Shrunk(0.3), n_estimators=12), rtol=0)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_each_tree_has_one_copy_for_all_its_hooks(n_jobs):
    class Stateful(Criterion):
        def __init__(self):
            self.threads = []

        def env_scales(self, envs):
            self.threads.append(threading.get_ident())
            return envs.scale

        def leaf_values(self, cells):
            return np.full(cells.n_leaves, self.threads == [threading.get_ident()])

    forest = fit(DATA, Stateful(), n_estimators=8, n_jobs=n_jobs)
    assert_array_equal(forest.predict(DATA.X), 1)
    assert forest.criterion.threads == []


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
@pytest.mark.parametrize("base", [PosthocCriterion, LocalCriterion])
@pytest.mark.parametrize("hook", HOOKS)
def test_error_reaches_the_caller(hook, base, error, n_jobs):
    def fail(view):
        raise error("from the hook")

    with pytest.raises(error, match="from the hook"):
        fit(DATA, overriding(base, **{hook: fail}), n_estimators=4, n_jobs=n_jobs)


@pytest.mark.parametrize(
    ("spoil", "error", "message"),
    [
        (lambda answer: np.r_[answer[:-1], np.nan], ValueError, "Custom gave.* nan"),
        (lambda answer: np.r_[np.inf, answer[1:]], ValueError, "Custom gave.* inf"),
        (lambda answer: answer[:-1], ValueError, "Custom.{} returned shape"),
        (lambda answer: answer[:, None], ValueError, "Custom.{} returned shape"),
        (lambda answer: 1.0, ValueError, r"Custom.{} returned shape \(\)"),
        (lambda answer: None, TypeError, "Custom.{} must return an array of real"),
        (lambda answer: answer + 1j, TypeError, "Custom.{} must return an array of real"),
        (lambda answer: answer.astype(str), TypeError, "Custom.{} must return an array of real"),
    ],
    ids=["nan", "inf", "short", "column", "scalar", "none", "complex", "text"],
)
@pytest.mark.parametrize("hook", HOOKS)
def test_bad_answer_is_named(hook, spoil, error, message):
    criterion = overriding(PosthocCriterion, **{hook: lambda view: spoil(HOOKS[hook](view))})
    with pytest.raises(error, match=message.format(hook)):
        fit(DATA, criterion)


@pytest.mark.parametrize(("scale", "message"), [(0, "positive"), (-1, "positive"), (1e-200, "far")])
def test_bad_scale_is_named(scale, message):
    with pytest.raises(ValueError, match=message):
        fit(DATA, overriding(PosthocCriterion, env_scales=lambda envs: [scale, 1, 1, 1, 1]))


@pytest.mark.parametrize("hook", ["env_offsets", "env_scales"])
def test_answer_for_an_absent_environment_is_ignored(hook):
    answer = np.where(np.arange(N_ENVS) == ABSENT, np.nan, 1)
    assert_same_trees(
        fit(DATA, overriding(PosthocCriterion, **{hook: lambda _: answer})), fit(DATA)
    )


@pytest.mark.parametrize("criterion", [PosthocCriterion, "squared_error", len])
def test_criterion_must_be_an_instance(criterion):
    with pytest.raises(ValueError, match="criterion must be an instance"):
        fit(DATA, criterion)
