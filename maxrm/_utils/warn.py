"""Warnings that point at the user's own line, however deep the call that raises them."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

# Between the user and us there may be a pipeline or a search.
_GO_BETWEENS = ("sklearn", "joblib", "contextlib")
_PACKAGE = __name__.partition(".")[0]

Collected = list[tuple[str, type[Warning]]]

_collected: ContextVar[Collected | None] = ContextVar("collected", default=None)


@contextmanager
def collect_warnings() -> Iterator[Collected]:
    """Hold back this thread's calls of `warn`, and list their messages and categories.

    ``warnings.catch_warnings`` would change the filters of all threads.
    """
    collected: Collected = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the nearest frame that is neither ours nor, if possible, scikit-learn's."""
    if (collected := _collected.get()) is not None:
        collected.append((message, category))
        return
    packages = []
    frame: FrameType | None = sys._getframe()
    while frame is not None:
        packages.append(str(frame.f_globals.get("__name__")).partition(".")[0])
        if packages[-1] not in (_PACKAGE, *_GO_BETWEENS):
            break
        frame = frame.f_back
    warnings.warn(message, category, stacklevel=len(packages))
