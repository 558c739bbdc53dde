"""Compiling a criterion in Cython as a package apart from maxrm."""

import importlib
import os
import subprocess
import sys

import pytest


def compile_and_import(name, folder, *arguments):
    # Unoptimised, since that compiles several times as fast.
    result = subprocess.run(
        [sys.executable, "-m", *arguments],
        cwd=folder,
        env=os.environ | {"CFLAGS": "-O0"},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        return importlib.import_module(name)
