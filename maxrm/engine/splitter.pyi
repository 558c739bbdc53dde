from .sample import Sample
from .support import Watch

class Splitter:
    def __init__(
        self, sample: Sample, watch: Watch, min_samples_leaf: int, max_features: int
    ) -> None: ...
