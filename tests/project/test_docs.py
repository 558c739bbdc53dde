"""The code in the README and the manual runs, and does what the text around it says."""

import re

import pytest
import sklearn
from cases import forest, make_data
from numpy.testing import assert_allclose, assert_array_equal
from places import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture
def run_page(monkeypatch, tmp_path):
    def run(page, **names):
        for block in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S):
            exec(block, names)
        return names

    monkeypatch.chdir(tmp_path)
    with sklearn.config_context():
        yield run


def test_readme(run_page):
    names = run_page("README.md")
    assert max(names["risks"].values()) < 20  # a plain forest has 25, and the oracle 16.6


@pytest.mark.filterwarnings("ignore:::shap")  # its own use of its dependencies
def test_workflow(run_page):
    names = run_page("docs/workflow.md")
    risks, explanation = names["risks"], names["explanation"]
    assert risks["MaxRM"].max() < 0.6 * risks["plain"].max()
    assert list(risks["MaxRM"] < risks["plain"]) == [True, False, False]
    expected = names["model"].predict(names["test"][names["features"]].head(100))
    assert_allclose(explanation.values.sum(axis=1) + explanation.base_values, expected)


def test_saving(run_page):
    X, y, env = make_data()
    model = forest().fit(X, y, env=env)
    names = run_page("docs/saving.md", forest=model)
    for name in ("mapped", "safe"):
        assert_array_equal(names[name].predict(X), model.predict(X))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.+)$", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
