"""Timing two builds of maxrm in alternation, each in a process of its own.

Run as a script, this file is such a process. It uses only what every release has.
"""

import os
import pickle
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

import maxrm


class Build:
    """A process that runs the maxrm in a folder, or else the one that this process has."""

    def __init__(self, folder: Path | None = None) -> None:
        folder = (folder or Path(maxrm.__file__).parents[1]).resolve()
        if not (folder / "maxrm" / "__init__.py").is_file():
            raise SystemExit(f"There is no package maxrm in {folder}.")
        self._process = subprocess.Popen(
            [sys.executable, "-P", __file__],
            env=os.environ | {"PYTHONPATH": str(folder)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        if not self._ask("locate").is_relative_to(folder):
            raise SystemExit(f"Another installation of maxrm hides that in {folder}.")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._process.communicate()

    def prepare(self, kind: str, params: dict, data: tuple, batches: list | None) -> Callable:
        """What fits the estimator to X, y and env, or with `batches` predicts for each of them."""
        self._ask("prepare", kind, params, data, batches)
        return partial(self._ask, "time")

    def _ask(self, *request: Any) -> Any:
        pickle.dump(request, self._process.stdin)
        self._process.stdin.flush()
        return pickle.load(self._process.stdout)


def make_job(kind: str, params: dict, data: tuple, batches: list[np.ndarray] | None) -> Callable:
    X, y, env = data

    def fit() -> Any:
        return getattr(maxrm, kind)(**params).fit(X, y, env=env)

    if batches is None:
        return fit
    model = fit()
    return lambda: [model.predict(batch) for batch in batches]


def serve() -> None:
    warnings.simplefilter("ignore")
    while sys.stdin.buffer.peek(1):
        request, *arguments = pickle.load(sys.stdin.buffer)
        answer: Any = None
        if request == "locate":
            answer = Path(maxrm.__file__).resolve()
        elif request == "prepare":
            job = make_job(*arguments)
        else:
            start = time.perf_counter()
            job()
            answer = time.perf_counter() - start
        pickle.dump(answer, sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    serve()
