from typing import Any

from maxrm._utils.types import Floats

def sum_by(group: Any, terms: Any, n_groups: int | None = None) -> Floats: ...
