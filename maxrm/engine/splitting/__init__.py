"""Finding a node's best split, carrying it out, and choosing the next node."""

from .binning import BINS_IN_GROUP, bin_coarsely, can_bin, spread_keys

__all__ = ["BINS_IN_GROUP", "bin_coarsely", "can_bin", "spread_keys"]
