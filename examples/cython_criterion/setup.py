"""Compile the criterion against the installed maxrm."""

from importlib.util import find_spec
from pathlib import Path

from Cython.Build import cythonize
from setuptools import setup

maxrm = find_spec("maxrm")
if maxrm is None or maxrm.origin is None:
    raise SystemExit("Install maxrm first, then run pip with --no-build-isolation.")

setup(
    py_modules=[],
    ext_modules=cythonize(
        "fast_balanced_splits.pyx",
        build_dir="build",
        # Cython searches sys.path, on which an editable install need not be.
        include_path=[str(Path(maxrm.origin).parent.parent)],
    ),
)
