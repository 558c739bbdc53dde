import re
import subprocess
import sys

import joblib
import numpy as np
import pytest
from cases import assert_same_model, every_risk, every_strategy, forest, make_data, tree
from joblib.externals.loky import get_reusable_executor
from numpy.testing import assert_array_equal

X, Y, ENV = make_data(missing=0.1)


@pytest.fixture(scope="module", autouse=True)
def end_worker_processes():
    yield
    get_reusable_executor().shutdown()


def fit_on(backend, n_jobs, model, X=X, y=Y, env=ENV):
    with joblib.parallel_config(backend=backend):
        return model.set_params(n_jobs=n_jobs).fit(X, y, env=env)


@every_strategy
@every_risk
def test_threads_and_processes_give_the_same_model(strategy, risk):
    params = {"n_estimators": 25, "max_features": 2, "tree_weights": "maxrm", "oob_score": True}
    expected = forest(strategy, risk, **params).fit(X, Y, env=ENV)
    for backend, n_jobs in [("threading", 2), ("threading", -1), ("loky", 2)]:
        model = fit_on(backend, n_jobs, forest(strategy, risk, **params))
        assert_same_model(model, expected)
        assert_array_equal(model.oob_prediction_, expected.oob_prediction_)
        assert_array_equal(model.oob_risks_, expected.oob_risks_)


@every_strategy
def test_three_hundred_environments_give_the_same_model(strategy):
    X, y, env = make_data(1500, n_envs=300, n_features=1)
    params = {"max_depth": 1} | ({} if strategy == "oob" else {"n_estimators": 2})
    expected = forest(strategy, **params).fit(X.round(), y, env=env)
    for backend in ("threading", "loky"):
        assert_same_model(
            fit_on(backend, 2, forest(strategy, **params), X.round(), y, env), expected
        )


def test_processes_read_large_data_from_a_memory_map():
    X, y, env = make_data(100_000)
    expected = forest(max_depth=2).fit(X[:, ::-1], y, env=env)
    assert_same_model(fit_on("loky", 2, forest(max_depth=2), X[:, ::-1], y, env), expected)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_backend_that_cannot_stream_its_results():
    assert_same_model(fit_on("multiprocessing", 2, forest()), forest().fit(X, Y, env=ENV))


def test_threads_predict_the_same():
    model, rows = forest(n_estimators=20).fit(X, Y, env=ENV), make_data(20_001, missing=0.1)[0]
    expected = model.predict(rows), model.apply(rows)
    for n_jobs in (2, 7, -1):
        assert_array_equal(model.set_params(n_jobs=n_jobs).predict(rows), expected[0])
        assert_array_equal(model.apply(rows), expected[1])


@every_strategy
@pytest.mark.parametrize(("backend", "n_jobs"), [("threading", 1), ("threading", 2), ("loky", 2)])
def test_the_bar_counts_every_tree(strategy, backend, n_jobs, capsys):
    fit_on(backend, n_jobs, forest(strategy, n_estimators=31, verbose=1))
    out, err = capsys.readouterr()
    done, total = np.array(re.findall(r"(\d+)/(\d+) \[", err)[-1], int)
    assert done == total >= 31
    assert (out, "tree" in err) == ("", True)


@every_strategy
def test_silent_by_default(strategy, capfd):
    forest(strategy, tree_weights="maxrm", n_jobs=2).fit(X, Y, env=ENV).predict(X)
    tree(solver="clarabel").fit(X, Y, env=ENV)
    assert capfd.readouterr() == ("", "")


def test_import_is_silent_in_a_notebook_without_widgets():
    code = """
import sys, types
import sklearn.base
shell = types.SimpleNamespace(config={"IPKernelApp": {}})
sys.modules.update(IPython=types.SimpleNamespace(get_ipython=lambda: shell), ipywidgets=None)
sys.modules["ipykernel.zmqshell"] = shell
import maxrm
assert "tqdm.notebook" in sys.modules, "tqdm did not take this for a notebook"
"""
    process = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (process.returncode, process.stderr) == (0, "")
