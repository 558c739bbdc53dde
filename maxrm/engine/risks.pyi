from .builder import Builder
from .program import LeafProgram

class Risks:
    def __init__(
        self, program: LeafProgram, reference: Builder | None, is_nrw: bool, is_custom: bool
    ) -> None: ...
