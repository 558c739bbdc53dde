"""Hold out some of California's counties."""

from argparse import Namespace
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from support.data import load

from maxrm.metrics import max_risk


class Counties(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    env: np.ndarray

    def take(self, rows: Any) -> "Counties":
        return Counties(*(values[rows] for values in self))

    def fit(self, model: Any) -> Any:
        return model.fit(self.X, self.y, env=self.env)

    def worst_mse(self, y_pred: np.ndarray) -> float:
        return max_risk(self.y, y_pred, env=self.env)


@cache
def _load(path: Path) -> Counties:
    return Counties(*load("california", path))


def california(args: Namespace) -> Counties:
    """The 25 counties; with --quick, a tenth of their rows."""
    counties = _load(args.data)
    return counties.take(slice(None, None, 10)) if args.quick else counties


def hold_out(args: Namespace, names: Sequence[str]) -> tuple[Counties, Counties]:
    """The other counties, then the named ones."""
    counties = california(args)
    held_out = np.isin(counties.env, names)
    return counties.take(~held_out), counties.take(held_out)
