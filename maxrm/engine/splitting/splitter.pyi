from ..common.sample import Sample
from ..common.support import StopCheck

class Splitter:
    def __init__(
        self,
        sample: Sample,
        stop_check: StopCheck,
        min_samples_leaf: int,
        max_features: int,
        counts: bool,
    ) -> None: ...
