"""What import-linter cannot see, as it reads no Cython."""

import re

from places import ROOT


def test_the_engine_imports_nothing_above_it():
    sources = [*ROOT.glob("maxrm/engine/*.pyx"), *ROOT.glob("maxrm/engine/*.pxd")]
    assert sources
    for source in sources:
        imported = re.findall(
            r"^\s*(?:from|c?import) (?:maxrm|\.)\.(\w*)", source.read_text(), re.M
        )
        assert set(imported) <= {"_utils", "_inputs", "_losses"}, source.name
