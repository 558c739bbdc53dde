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


def test_the_manual_shows_every_folder():
    tree = (ROOT / "docs" / "development.md").read_text("utf-8").split("```")[1]
    shown, path = set(), []
    for indent, name in re.findall(r"^( *)(\w+)/", tree, re.M):
        path[len(indent) // 2 :] = [name]
        shown.add("/".join(path))
    assert all((ROOT / folder).is_dir() for folder in shown)
    packages = [*ROOT.glob("maxrm/*/__init__.py"), *ROOT.glob("maxrm/*/[a-z]*/__init__.py")]
    assert {each.parent.relative_to(ROOT).as_posix() for each in packages} <= shown
