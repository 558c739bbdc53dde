"""Finding a node's best split, carrying it out, and choosing the next node."""

from .coarse import N_COARSE_BINS, bin_coarsely

__all__ = ["N_COARSE_BINS", "bin_coarsely"]
