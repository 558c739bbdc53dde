from .records import SolverConfig
from .sample import Sample
from .support import StopCheck

class LeafSolver:
    def __init__(
        self, sample: Sample, stop_check: StopCheck, rho: float, config: SolverConfig
    ) -> None: ...
