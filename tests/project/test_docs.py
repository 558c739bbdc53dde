"""The code in the README and the manual runs, and does what the text around it says."""

import importlib
import pkgutil
import re
import subprocess
import sys
import tomllib

import numpy as np
import pytest
import sklearn
from cases import assert_same_model, forest, make_data
from numpy.testing import assert_allclose, assert_array_equal
from pages import WITH_OUTPUTS, code_of, run, text_of
from places import ROOT

import maxrm

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def without_figures(text):
    """The words in any order, as the last digits and so the order of lines vary by platform."""
    return sorted(re.sub(r"[-+]?\d[\d.,]*|\b(rose|fell)\b", " ", text).split())


@pytest.fixture
def run_page(monkeypatch, tmp_path):
    def run_and_check(page, **names):
        renewed = run(page, names)
        if page in WITH_OUTPUTS:  # tests/support/pages.py renews them
            assert without_figures(renewed) == without_figures(text_of(page))
        return names

    monkeypatch.chdir(tmp_path)
    with sklearn.config_context():
        yield run_and_check


def test_readme(run_page):
    names = run_page("README.md")
    shown = re.search(r"^worst +\d+ +(\S+) +(\S+)", text_of("README.md"), re.M).groups()
    worst = names["model"].tradeoff_.worst
    assert_allclose([worst["plain"], worst["robust"]], [*map(float, shown)], rtol=0.05)
    assert worst["robust"] < 0.5 * worst["plain"]


def test_classification(run_page):
    names = run_page("docs/classification.md")
    worst = names["comparison"].worst
    assert 0.35 < worst["robust"] / worst["plain"] < 0.65
    assert names["found"][True] > names["found"][False] + 0.2


def test_strategies(run_page):
    names = run_page("docs/strategies.md")
    assert names["robust"] < 0.8 * names["ordinary"]
    assert names["worst"]["linear"] < names["worst"]["constant"]


def test_quickstart(run_page):
    comparison = run_page("docs/quickstart.md")["comparison"]
    assert comparison.worst["robust"] < comparison.worst["plain"]
    assert comparison.pooled["robust"] > comparison.pooled["plain"]


@pytest.mark.filterwarnings("ignore:::shap")
def test_fairness(run_page):
    comparison = run_page("docs/fairness.md")["comparison"]
    assert comparison.worst_env["plain"] == ("parttime", "yes")
    assert comparison.worst["robust"] < 0.75 * comparison.worst["plain"]


def test_tariff(run_page):
    names = run_page("docs/tariff.md")
    assert_allclose(names["premiums"], names["train"]["outpdol"].sum(), rtol=1e-4)
    steps = {name: np.diff(names[name].predict(names["customer"])) for name in ("model", "free")}
    assert steps["free"].min() < 0 <= steps["model"].min()


def test_forecast(run_page):
    names = run_page("docs/forecast.md")
    assert names["model"].estimator_.time_column_ == "date"
    assert min(names["report"]["coverage"]) > 0.82


def test_boosting(run_page):
    names = run_page("docs/boosting.md")
    assert names["model"].oob_risks_.max() < 0.7 * names["balanced"].oob_risks_.max()


def test_inputs(run_page):
    prediction = run_page("docs/inputs.md")["prediction"]
    assert_allclose(prediction, [6, 4, 4], atol=0.4)
    assert prediction[1] == prediction[2]


@pytest.mark.parametrize(
    "kind",
    [
        "numbers",
        "cut",
        "cut dates",
        "cut zoned",
        "cut spans",
        "zoned",
        "Y",
        "Q",
        "M",
        "W",
        "D",
        "h",
    ],
)
def test_saving(run_page, kind):
    import pandas as pd  # here, as the README is also tested without pandas

    X, y, env = make_data()
    dates = pd.Series(pd.Timestamp("2020-01-01") + pd.to_timedelta(400 * env, "D"))
    labels = {"numbers": env, "cut": pd.cut(y, 2), "cut dates": pd.cut(dates, 2)}
    labels["zoned"] = dates.dt.tz_localize("Europe/Paris")
    labels |= {"cut zoned": pd.cut(labels["zoned"], 2), "cut spans": pd.cut(dates - dates[0], 2)}
    env = labels[kind] if kind in labels else dates.dt.to_period(kind)
    model = forest().fit(X, y, env=env)
    names = run_page("docs/saving.md", forest=model)
    for name in ("mapped", "safe"):
        assert_array_equal(names[name].predict(X), model.predict(X))
        assert list(names[name].envs_) == list(model.envs_)


@pytest.mark.filterwarnings("ignore:::shap")
def test_explaining(run_page):
    names = run_page("docs/explaining.md")
    for explained, model in [
        ("explanation", "model"),
        ("against_north", "model"),
        ("by_feature", "model"),
        ("general", "linear"),
    ]:
        found = names[explained]
        rows = names["X"][names[model].feature_names_in_].head(len(found.values))
        expected = names[model].predict(rows)
        assert_allclose(found.values.sum(axis=1) + found.base_values, expected, rtol=1e-5)


def test_export(run_page):
    names = run_page("docs/export.md")
    assert f"```text\n{names['rules']}\n```" in (ROOT / "docs/export.md").read_text("utf-8")
    assert_allclose(names["prediction"], names["model"].predict(names["rows"]))


def test_solvers(run_page):
    gaps = run_page("docs/solvers.md")["gaps"]
    assert gaps[True] < gaps[False]


@pytest.mark.slow
def test_parallel(run_page, tmp_path):
    from clusters import local_client  # here, as the README is also tested without Dask

    with local_client(1, processes=False):
        names = run_page("docs/parallel.md", __name__="page")
    assert_same_model(names["on_cluster"], names["on_threads"])
    # The cluster's processes import the script again, so it must be a file.
    (tmp_path / "script.py").write_text(code_of("docs/parallel.md")[-1])
    command = [sys.executable, tmp_path / "script.py"]
    process = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert process.returncode == 0, process.stderr
    risks = {line.split()[0]: float(line.split()[2]) for line in process.stdout.splitlines()[1:]}
    # A pooled model would have about 10 on the island. The best worst case is 3.25.
    assert risks.keys() == {"city", "town", "island", "pooled"} and max(risks.values()) < 4.5


def has_a_test_of_its_own(page):
    """The pages that need some setting up, or whose results are checked, are named by a test."""
    pattern = re.compile(rf"""(run_page|code_of)\("(docs/)?{page.name}|"docs" / "{page.name}""")
    return any(pattern.search(test.read_text("utf-8")) for test in ROOT.glob("tests/*/test_*.py"))


@pytest.mark.filterwarnings("ignore:::shap")
def test_the_code_of_every_other_page_runs(run_page):
    for page in PAGES:
        if not has_a_test_of_its_own(page):
            run_page(page.relative_to(ROOT).as_posix())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.+)$", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_reference_has_every_public_module_and_each_name_a_docstring():
    pages = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/reference/*.rst"))
    modules = {name for _, name, _ in pkgutil.iter_modules(maxrm.__path__) if name[0] != "_"}
    public = ["maxrm", *(f"maxrm.{name}" for name in modules - {"engine"})]
    assert sorted(re.findall(r"automodule:: (\S+)", pages)) == sorted(public)
    for module in map(importlib.import_module, public):
        for name in module.__all__:
            assert getattr(module, name).__doc__, name


def test_the_changelog_opens_with_this_version():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    newest = re.search(r"^## (.+)$", (ROOT / "docs/changelog.md").read_text("utf-8"), re.M)[1]
    assert maxrm.__version__ == declared == newest


def test_baselines(capsys):
    exec("".join(code_of("docs/baselines.md")), {})
    plain, robust = (float(line.split()[-1]) for line in capsys.readouterr().out.splitlines()[:2])
    assert robust < plain
