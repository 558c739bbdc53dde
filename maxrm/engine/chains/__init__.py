"""Chains: sequences of small trees on features binned to bytes, each fitted to a gradient."""

from .chain import ChainGrower
from .codes import BLOCK, TreeAdder, encode_bytes, encode_sparse_bytes
from .records import Bytes, Design, Lanes, LeafRule, Search, Singles, SmallTrees
from .ridge import LinearTerms
from .shard import LANES, MOST_SHARD_ROWS, ChainShard, Derivatives, Room, ShardRun, has_exact_sums
from .table import ByteTable

__all__ = [
    "BLOCK",
    "LANES",
    "MOST_SHARD_ROWS",
    "ByteTable",
    "Bytes",
    "ChainGrower",
    "ChainShard",
    "Derivatives",
    "Design",
    "Lanes",
    "LeafRule",
    "LinearTerms",
    "Room",
    "Search",
    "ShardRun",
    "Singles",
    "SmallTrees",
    "TreeAdder",
    "encode_bytes",
    "encode_sparse_bytes",
    "has_exact_sums",
]
