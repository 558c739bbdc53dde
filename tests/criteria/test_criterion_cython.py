"""Criteria in Cython, compiled as a separate package against whichever maxrm is installed."""

import os
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from balanced_splits import BalancedSplits
from compiling import compile_and_import
from criterion_tools import BASES, assert_same_trees, awkward_data, fit, overriding, spy
from numpy.testing import assert_allclose, assert_array_equal
from places import ROOT
from sklearn.base import clone

import maxrm
from maxrm.criterion import GlobalCriterion, LocalCriterion, PosthocCriterion

TESTS = Path(__file__).resolve().parent
DATA = awkward_data()


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    folder = tmp_path_factory.mktemp("example")
    source = tmp_path_factory.mktemp("source") / "cython_criterion"
    leftovers = shutil.ignore_patterns("build", "*.egg-info")
    shutil.copytree(ROOT / "examples" / source.name, source, ignore=leftovers)
    install = ["pip", "install", "--no-build-isolation", "--no-deps", "--no-index", "--target", "."]
    return compile_and_import("fast_balanced_splits", folder, *install, source)


@pytest.fixture(scope="session")
def hooks(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hooks")
    shutil.copy(TESTS / "cython_hooks.pyx", folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(Path(maxrm.__file__).parent.parent), prepend=os.pathsep)
        build = ["Cython.Build.Cythonize", "--inplace", "--parallel=0", "cython_hooks.pyx"]
        return compile_and_import("cython_hooks", folder, *build)


@pytest.mark.parametrize("penalty", [0.5, 3])
@pytest.mark.parametrize("params", [{}, {"max_leaf_nodes": 6}, {"max_features": 1}], ids=str)
def test_example_gives_the_trees_of_its_python_twin(example, penalty, params):
    data, params = awkward_data(600), params | {"n_estimators": 6}
    forest = fit(data, example.BalancedSplits(penalty), n_jobs=2, **params)
    assert_same_trees(forest, fit(data, BalancedSplits(penalty), **params), rtol=0)
    assert not np.allclose(forest.predict(data.X), fit(data, **params).predict(data.X))


def test_example_survives_cloning_and_pickling(example):
    forest = fit(DATA, example.BalancedSplits(2.5))
    for other in (clone(forest), pickle.loads(pickle.dumps(forest))):
        assert other.criterion.penalty == 2.5
        assert_same_trees(fit(DATA, other.criterion), forest, rtol=0)


def test_cython_hooks_are_given_what_python_hooks_are(hooks):
    params = {"risk": "regret", "robustness": 0.8, "max_depth": 3}
    assert_same_trees(fit(DATA, hooks.Spy(), **params), fit(DATA, **params))
    for kind, hook in [
        ("envs", "env_scales"),
        ("splits", "score_splits"),
        ("cells", "leaf_values"),
    ]:
        criterion, views = spy(PosthocCriterion, hook)
        fit(DATA, criterion, **params)
        for name in hooks.seen[kind][0]:
            expected = [getattr(view, name) for view in views]
            if kind == "splits":
                if name in ("env_share", "weight"):
                    expected = [[getattr(view, name)] * len(view.score) for view in views]
                expected = np.concatenate(expected)
            assert_array_equal([call[name] for call in hooks.seen[kind]], expected, name)


def test_adjust_risks(hooks):
    twin = overriding(
        GlobalCriterion, env_offsets=lambda envs: envs.mean, env_scales=lambda e: 1 / e.variance
    )
    assert_same_trees(fit(DATA, hooks.Relative()), fit(DATA, twin), rtol=0)


def test_score_split(hooks):
    twin = overriding(LocalCriterion, score_splits=lambda s: s.score * s.left_weight[:, 1])
    assert_same_trees(fit(DATA, hooks.LeftHeavy()), fit(DATA, twin), rtol=0)


def test_fit_leaves_on_a_copy_for_each_tree(hooks):
    forest = fit(DATA, hooks.Counting(), n_estimators=6, n_jobs=2)
    assert_allclose(forest.predict(DATA.X), fit(DATA, n_estimators=6).predict(DATA.X) + 1)
    assert forest.criterion.n_trees == 0


def test_python_hooks_get_the_results_of_cython_hooks(hooks):
    halved = overriding(hooks.LeftHeavy, score_splits=lambda s: s.score / (1 + s.left_weight[:, 1]))
    twin = overriding(
        BASES["local"],
        score_splits=lambda s: s.score * s.left_weight[:, 1] / (1 + s.left_weight[:, 1]),
    )
    assert_same_trees(fit(DATA, halved), fit(DATA, twin), rtol=0)

    criterion, seen = spy(hooks.Relative, "env_scales")
    fit(DATA, criterion)
    assert_array_equal(seen[0].scale, 1 / seen[0].variance)

    criterion, _ = spy(hooks.Counting, "leaf_values")
    assert_allclose(fit(DATA, criterion).predict(DATA.X), fit(DATA).predict(DATA.X) + 1)


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("hook", range(3), ids=["adjust_risks", "score_split", "fit_leaves"])
@pytest.mark.parametrize(
    ("answer", "error", "message"),
    [(0, LookupError, "from the hook"), (np.nan, ValueError, "Faulty gave.* nan")],
    ids=["raises", "nan"],
)
def test_fault_reaches_the_caller(hooks, hook, answer, error, message, n_jobs):
    with pytest.raises(error, match=message):
        fit(DATA, hooks.Faulty(hook, answer), n_estimators=4, n_jobs=n_jobs)


def test_score_of_minus_one_is_no_error(hooks):
    assert fit(DATA, hooks.Faulty(1, -1)).estimators_[0].get_n_leaves() == 1
