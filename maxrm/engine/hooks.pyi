from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from maxrm._utils.types import Floats

from .criterion import Criterion

class Hooks(NamedTuple):
    changes_risks: bool  # it has offsets or scales of its own
    scores_splits: bool  # it has a split score of its own
    scores_in_python: bool
    scores_natively: bool
    fits_leaves: bool  # its leaves do not simply keep the values that they grew with
    leaves_in_python: bool
    has_own_leaves: bool  # its leaves are neither those values nor the MaxRM optimum

def find_hooks(criterion: Criterion) -> Hooks: ...
def checked_result(criterion: Criterion, hook: str, result: object, n: int) -> Floats: ...
def risk_terms(
    criterion: Criterion,
    n_rows: NDArray[np.integer],
    share: Floats,
    mean: Floats,
    variance: Floats,
    offset: Floats,
) -> tuple[Floats, Floats]: ...
