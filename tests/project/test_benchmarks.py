"""Every benchmark script runs to its end in --quick mode, and prints a plausible figure."""

import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from benchmark_figures import FIGURES
from places import DATA, ROOT, needs_data

SCRIPTS = [path for path in sorted(ROOT.glob("benchmarks/p*/*.py")) if path.stem != "support"]


def run(script, *arguments):
    return subprocess.run(
        [sys.executable, script, *arguments], capture_output=True, text=True, timeout=600
    )


@pytest.fixture(autouse=True)
def importable_benchmarks(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks" / "paper")


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_quick_run(script):
    result = run(script, "--quick")
    if "Data not found" in result.stderr and not DATA.is_dir():
        pytest.skip("the real data sets are absent")
    assert result.returncode == 0, result.stderr
    read, least, most = FIGURES[script.stem]
    assert "95% interval" not in result.stdout or re.search(r"±|\d%? to \d", result.stdout)
    assert least <= read(result.stdout) <= most, result.stdout
    for written in re.findall(r"^Wrote (.+)$", result.stdout, re.MULTILINE):
        assert Path(written).stat().st_size > 0


@needs_data
@pytest.mark.parametrize(
    ("name", "shape", "n_envs"),
    [
        ("california", (18_524, 6), 25),
        ("bike", (17_379, 10), 4),
        ("wine", (6_497, 11), 2),
        ("abalone", (4_177, 7), 3),
        ("parkinsons", (5_875, 17), 42),
        ("crime", (1_994, 122), 46),
    ],
)
def test_real_data_has_its_documented_size(name, shape, n_envs):
    from support.data import load

    X, y, env = load(name, DATA)
    assert (X.shape, y.shape, env.shape) == (shape, shape[:1], shape[:1])
    assert len(set(env)) == n_envs


def test_absent_or_wrong_data_is_named(tmp_path):
    from support.data import load

    with pytest.raises(SystemExit, match=r"Data not found: no wine_quality\.csv"):
        load("wine", tmp_path)
    (tmp_path / "other.csv").write_text("quality,b\n1,2\n")
    with pytest.raises(SystemExit, match=r"lacks the columns \['color'\]"):
        load("wine", tmp_path / "other.csv")


def test_summary_is_the_t_interval():
    from support.common import summarise

    rows = pd.DataFrame({"method": ["b", "b", "b", "a"], "risk": [1.0, 2.0, 3.0, 5.0]})
    # The 97.5% point of Student's t with 2 degrees of freedom is 4.303.
    assert summarise(rows, "method", "risk", 2).to_dict() == {"b": "2.00 ± 2.48", "a": "5.00"}


def test_known_places_get_their_counties():
    from build_california import assign_counties

    places = {
        "San Francisco": (-122.42, 37.77),
        "Los Angeles": (-118.42, 33.39),  # Santa Catalina Island
        "Fresno": (-119.79, 36.74),
        "": (-119.81, 39.53),  # Reno, Nevada
    }
    assert list(assign_counties(*zip(*places.values(), strict=True))) == list(places)


@needs_data
def test_california_file_is_rebuilt_from_its_coordinates(monkeypatch, tmp_path):
    import build_california

    expected = pd.read_csv(DATA / "california_housing.csv")
    download = SimpleNamespace(frame=expected.drop(columns="County"))
    monkeypatch.setattr(build_california, "fetch_california_housing", lambda as_frame: download)
    monkeypatch.setattr(sys, "argv", ["build_california.py", "--output", str(tmp_path)])
    build_california.main()
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "california_housing.csv"), expected)
