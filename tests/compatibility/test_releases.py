"""Programs written against any release still run, and give what they gave."""

import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from compiling import compile_and_import
from criterion_tools import assert_same_trees, awkward_data, fit
from numpy.testing import assert_allclose
from releases import flags, interface, seeded_models, seeded_predictions

RELEASES = sorted(Path(__file__).parent.glob("release_*"))
CRITERIA = Path(__file__).with_name("release_1")  # the second release has the same


def read(file):
    return {release.name: json.loads((release / file).read_text()) for release in RELEASES}


OFFERED, PREDICTED = read("interface.json"), read("predictions.json")
SCRIPTS = sorted({name for offered in OFFERED.values() for name in offered if name.endswith(".py")})


@pytest.mark.parametrize("release", OFFERED)
def test_every_call_of_a_release_is_still_valid(release):
    today = interface()
    for name, then in OFFERED[release].items():
        if name.endswith(".py"):
            continue
        assert name in today
        if then is None or name.endswith("_request"):  # scikit-learn writes those
            continue
        by_position = [each for each in then if each[1] != "KEYWORD_ONLY"]
        assert today[name][: len(by_position)] == by_position, name
        assert [each for each in then if each not in today[name]] == [], name
        assert [each for each in today[name] if each not in then and each[2] is None] == [], name


@pytest.mark.parametrize("script", SCRIPTS)
def test_a_benchmark_keeps_its_flags(script):
    assert {flag for each in OFFERED.values() for flag in each.get(script, [])} <= set(
        flags(script)
    )


@pytest.mark.parametrize("name", sorted(set().union(*PREDICTED.values())))
def test_a_seed_gives_the_model_that_it_gave(name):
    today = seeded_predictions(seeded_models()[name])
    for then in PREDICTED.values():
        if name in then:
            assert_allclose(today, then[name], rtol=1e-9)


def test_the_released_python_criteria_still_do_their_work(capsys):
    def printed(script):
        runpy.run_path(str(CRITERIA / script), run_name="__main__")
        return [line.split()[1:] for line in capsys.readouterr().out.splitlines()[1:]]

    built_in, normalised = np.array(printed("normalised_risk.py"), float)
    assert normalised.max() < built_in.max()
    none, mild, strong = (float(row[-1]) for row in printed("balanced_splits.py"))
    assert strong < mild < none


def test_a_criterion_compiled_against_the_released_declarations_still_works(tmp_path):
    """As a user's wheel does, which is not rebuilt when maxrm is upgraded."""
    engine = tmp_path / "declarations" / "maxrm" / "engine"
    engine.mkdir(parents=True)
    shutil.copy(CRITERIA / "criterion.pxd", engine)
    (engine / "__init__.pxd").touch()
    (engine.parent / "__init__.pxd").touch()
    shutil.copy(CRITERIA / "released_balanced_splits.pyx", tmp_path)
    (tmp_path / "build_it.py").write_text(
        "from Cython.Build import cythonize\n"
        "from setuptools import setup\n"
        "modules = cythonize('*.pyx', include_path=['declarations'])\n"
        "setup(ext_modules=modules, packages=[], script_args=['build_ext', '--inplace'])\n"
    )
    compiled = compile_and_import("released_balanced_splits", tmp_path, "build_it")
    assert "declarations/maxrm" in (tmp_path / "released_balanced_splits.c").read_text()
    twin = runpy.run_path(str(CRITERIA / "balanced_splits.py"))["BalancedSplits"]
    data = awkward_data(600)
    assert_same_trees(fit(data, compiled.BalancedSplits(2)), fit(data, twin(2)), rtol=0)
