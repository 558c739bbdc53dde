"""Running a function beside this checkout, in a process that imports another release of maxrm."""

import sys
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
    return ProcessPoolExecutor(1, initializer=_prefer, initargs=(str(folder.resolve()),))


def in_release(folder: Path, function: Callable[..., Any], *args: Any) -> Any:
    """``function(*args)``, with the maxrm of that folder, which must be all that it needs."""
    return _process_for(folder).submit(function, *args).result()
