"""What import-linter cannot see, as it reads no Cython."""

import re
from importlib.util import resolve_name

from places import ROOT


def imported_by(source):
    """The dotted names of the package's own modules that a file imports or cimports."""
    package = ".".join(source.relative_to(ROOT).parent.parts)
    names = re.findall(r"^\s*(?:from|c?import) ((?:maxrm)?\.[\w.]*)", source.read_text(), re.M)
    return [resolve_name(name, package) for name in names]


def test_the_engine_imports_nothing_above_it():
    sources = [*ROOT.glob("maxrm/engine/**/*.pyx"), *ROOT.glob("maxrm/engine/**/*.pxd")]
    assert sources
    for source in sources:
        layers = {name.split(".")[1] for name in imported_by(source)}
        assert layers <= {"engine", "_utils", "_data", "_risk"}, source.name
