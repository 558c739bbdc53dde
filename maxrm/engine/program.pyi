from collections.abc import Callable
from typing import Any

from .sample import Sample
from .support import Watch

class LeafProgram:
    def __init__(
        self,
        sample: Sample,
        watch: Watch,
        rho: float,
        solver: Callable[..., Any],
        is_native: bool,
        max_steps: int,
    ) -> None: ...
