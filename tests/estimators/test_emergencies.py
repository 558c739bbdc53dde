import json
import os
import subprocess
import sys

import numpy as np
import pytest
from cases import assert_same_model, every_strategy, forest, make_data, tree
from places import ROOT
from sklearn.exceptions import NotFittedError

from maxrm.criterion import PosthocCriterion

X, Y, ENV = make_data()

needs_linux = pytest.mark.skipif(
    sys.platform != "linux" or "asan" in os.environ.get("LD_PRELOAD", ""),
    reason="it uses Linux's limits on a process, and a sanitizer changes its time and memory",
)


def run(*names):
    # glibc then takes every large block from the system and returns it, so the limit bites at once.
    settings = {"MALLOC_MMAP_THRESHOLD_": "100000", "MALLOC_ARENA_MAX": "1"}
    process = subprocess.run(
        [sys.executable, "-W", "error", ROOT / "tests/support/emergencies.py", *names],
        env=os.environ | settings,
        capture_output=True,
        text=True,
    )
    assert process.returncode == 0, process.stderr
    return json.loads(process.stdout)


@needs_linux
def test_ctrl_c_ends_the_work_within_a_second():
    for case, outcome in run("ctrl_c")["ctrl_c"].items():
        assert outcome["delay"] < 1, case
        assert outcome["unchanged"], case
        assert outcome["threads"] == 0, case


@pytest.fixture(scope="module")
def starved():
    return run("out_of_memory", "many_environments")


@needs_linux
def test_running_out_of_memory_is_a_memory_error_and_harms_nothing(starved):
    for case, outcome in starved["out_of_memory"].items():
        assert outcome["failures"] >= 5, case
        assert outcome["same"], case


@needs_linux
def test_memory_follows_the_cells_that_are_not_empty(starved):
    outcome = starved["many_environments"]
    assert 8 * 1000 * outcome["leaves"] > 190 * 2**20  # one dense table, against a limit of 100 MiB
    assert outcome["gap"] <= 1e-9


class Failing(PosthocCriterion):
    def env_scales(self, envs):
        raise ZeroDivisionError


@pytest.mark.parametrize("make", [forest, tree])
def test_a_failed_fit_leaves_the_model_as_it_was(make):
    model = make(criterion=Failing())
    with pytest.raises(ZeroDivisionError):
        model.fit(X, Y, env=ENV)
    with pytest.raises(NotFittedError):
        model.predict(X)
    model.set_params(criterion=None).fit(X, Y, env=ENV).set_params(criterion=Failing())
    with pytest.raises(ZeroDivisionError):
        model.fit(X[:, :2], -Y, env=ENV % 2)
    assert_same_model(model, make().fit(X, Y, env=ENV))
    assert (model.n_features_in_, len(model.envs_)) == (3, 3)


@every_strategy
def test_a_failure_after_the_trees_have_grown(strategy):
    model = forest(strategy, n_estimators=30).fit(X, Y, env=ENV)
    members, expected = model.estimators_, model.predict(X)
    with pytest.raises(ZeroDivisionError):
        model.set_params(oob_score=lambda *_: 1 / 0).fit(X, -Y, env=ENV)
    assert np.array_equal(model.predict(X), expected)
    assert model.estimators_ is members
    assert not hasattr(model, "oob_prediction_")
