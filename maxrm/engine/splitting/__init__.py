"""Finding a node's best split, carrying it out, and choosing the next node."""

from .binning import MAX_BINS_IN_ALL, MAX_COARSE_BINS, bin_coarsely

__all__ = ["MAX_BINS_IN_ALL", "MAX_COARSE_BINS", "bin_coarsely"]
