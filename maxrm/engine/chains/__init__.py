"""Chains: sequences of small trees on features binned to bytes, each fitted to a gradient."""

from .chain import BLOCK, add_trees, encode_bytes, grow_chain, thresholds_between
from .records import Bytes, ByteTable, SmallTrees, TreeShape

__all__ = [
    "BLOCK",
    "ByteTable",
    "Bytes",
    "SmallTrees",
    "TreeShape",
    "add_trees",
    "encode_bytes",
    "grow_chain",
    "thresholds_between",
]
