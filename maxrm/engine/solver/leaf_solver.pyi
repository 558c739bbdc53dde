from ..common.sample import Sample
from ..common.support import StopCheck
from ..records import SolverConfig

class LeafSolver:
    def __init__(
        self, sample: Sample, stop_check: StopCheck, rho: float, config: SolverConfig
    ) -> None: ...
