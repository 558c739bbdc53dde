"""The manual's page on intervals does what its text says."""

import re

import numpy as np
import pytest
from matplotlib import pyplot
from places import ROOT

from maxrm.metrics import coverage_report


@pytest.mark.slow
def test_the_page():
    names, page = {}, (ROOT / "docs" / "intervals.md").read_text("utf-8")
    exec("".join(re.findall(r"```python\n(.*?)```", page, re.S)), names)
    pyplot.close("all")

    def judge(truth, regions):
        return coverage_report(names[truth], names[regions], env=names["env_new"])

    for report in (names["report"], names["checked"], judge("band_new", "sets")):
        assert 0.87 < report["coverage"][0] < 0.93
    assert names["report"]["env"] == ["part-time", "full-time"]
    assert names["report"]["low"][1] > 0.9
    np.testing.assert_allclose(judge("y_new", "narrower")["coverage"], 0.9, atol=0.025)
    np.testing.assert_allclose(judge("y_new", "half")["coverage"][0], 0.5, atol=0.05)
