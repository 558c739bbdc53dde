"""Running a function beside this checkout, in a process that imports another release of maxrm."""

import sys
import time
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from joblib.externals.loky import ProcessPoolExecutor


def _prefer(folder: str) -> None:
    sys.path.insert(0, folder)
    import maxrm

    if not Path(maxrm.__file__).is_relative_to(folder):
        raise SystemExit(f"There is no built maxrm in {folder}.")


@cache
def _process_for(folder: Path) -> ProcessPoolExecutor:
    """It ends when idle, or a worker that joblib retires would wait for it without end."""
    start = {"initializer": _prefer, "initargs": (str(folder.resolve()),)}
    return ProcessPoolExecutor(1, timeout=20, **start)


def in_release(folder: Path, function: Callable[..., Any], *args: Any) -> Any:
    """``function(*args)``, with the maxrm of that folder, which must be all that it needs."""
    return _process_for(folder).submit(function, *args).result()


def time_forest(kind: str, params: dict[str, Any], data: tuple, batches: list | None) -> float:
    """The seconds to fit the estimator to X, y and env, or else to predict the given batches."""
    import maxrm

    warnings.simplefilter("ignore")
    X, y, env = data
    start = time.perf_counter()
    model = getattr(maxrm, kind)(**params).fit(X, y, env=env)
    if batches is not None:
        start = time.perf_counter()
        for batch in batches:
            model.predict(batch)
    return time.perf_counter() - start
