"""Warnings that point at the user's own line, however deep the call that raises them."""

import sys
import warnings
from types import FrameType

# Between the user and us there may be a pipeline or a search.
_GO_BETWEENS = ("sklearn", "joblib", "contextlib")
_PACKAGE = __name__.partition(".")[0]


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the nearest frame that is neither ours nor, if possible, scikit-learn's."""
    packages = []
    frame: FrameType | None = sys._getframe()
    while frame is not None:
        packages.append(str(frame.f_globals.get("__name__")).partition(".")[0])
        if packages[-1] not in (_PACKAGE, *_GO_BETWEENS):
            break
        frame = frame.f_back
    warnings.warn(message, category, stacklevel=len(packages))
