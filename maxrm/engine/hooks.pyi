import numpy as np
from numpy.typing import NDArray

from .criterion import Criterion
from .views import Floats

def overridden(criterion: Criterion) -> set[str]: ...
def changes_risks(criterion: Criterion) -> bool: ...
def has_own_leaves(criterion: Criterion) -> bool: ...
def checked_result(criterion: Criterion, hook: str, result: object, n: int) -> Floats: ...
def risk_terms(
    criterion: Criterion,
    n_rows: NDArray[np.integer],
    share: Floats,
    mean: Floats,
    variance: Floats,
    offset: Floats,
) -> tuple[Floats, Floats]: ...
