from maxrm._utils.types import Floats

from .risks import Objective

def best_step(
    objective: Objective, sums: Floats, away: Floats, pull: Floats, low: Floats, high: Floats
) -> tuple[Floats, float]: ...
