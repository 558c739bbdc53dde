# The records that builders, searches and splitters pass to each other.

from libc.stdint cimport int32_t, uint32_t, uint64_t

from ..common.kernels cimport MRM_GAIN_TOLERANCE, mrm_gap
from .coarse_kernels cimport mrm_border
from .count_kernels cimport mrm_code_cut


cdef struct Split:
    double score       # the decrease of the objective, or what a criterion put in its place
    double gain        # the decrease of the pooled MSE
    int32_t node
    int32_t feature
    int32_t priority   # the feature's place in the tree's random order
    int32_t cut        # rows that go left; 0 if there is no split
    bint missing_left
    mrm_gap gap        # only for a coded feature


cdef struct Node:
    int32_t start      # its rows are Sample.rows[start:start + n_rows]
    int32_t n_rows
    int32_t depth
    int32_t child      # the left one, and the right follows it; -1 in a leaf
    uint64_t seed      # decides the features that it may split on
    uint64_t constant  # a bit for each of the first coded columns that is known not to vary
    Split split        # made, or waiting in a best-first queue
    double threshold
    bint saw_missing   # whether any of its rows lacked the split's feature
    bint lacks_orders  # only under a `DeferredSplitter`
    mrm_border border  # of the split of such a node, if its feature is a sorted one
    uint32_t goes_left  # in a node of few rows, a bit for each that its split sends left
    # What the searches that refit leaves remember of an open leaf:
    int32_t leaf       # its place in the program
    int32_t epoch      # the mixture that `split` was found under
    double value       # its fitted value


cdef inline uint64_t column_bit(int32_t column) noexcept nogil:
    """A coded column's bit in `Node.constant`, or 0 if it has none."""
    return <uint64_t>(column < 64) << (column & 63)


cdef inline Split sorted_split(
    double gain, int32_t node, int32_t feature, int32_t priority, int32_t cut, bint missing_left
) noexcept nogil:
    """A split of a sorted feature, with its gain as its score."""
    cdef Split split
    split.score = split.gain = gain
    split.node, split.feature, split.priority = node, feature, priority
    split.cut, split.missing_left = cut, missing_left
    split.gap.lower = split.gap.upper = split.gap.saw_missing = 0
    return split


cdef inline void take_code_cut(
    Split* split, const mrm_code_cut* cut, int32_t feature, int32_t priority
) noexcept nogil:
    """Make the split that of a counted feature, with its gain as its score."""
    split.score = split.gain = cut.gain
    split.feature, split.priority, split.cut = feature, priority, cut.cut
    split.missing_left, split.gap = cut.missing_left, cut.gap


cdef inline bint wins_tie(const Split* a, const Split* b) noexcept nogil:
    """Whether `a` is taken before `b` when their scores tie."""
    if a.gain > b.gain * (1 + MRM_GAIN_TOLERANCE):
        return True
    if b.gain > a.gain * (1 + MRM_GAIN_TOLERANCE):
        return False
    if a.priority != b.priority:
        return a.priority < b.priority
    if a.node != b.node:
        return a.node < b.node
    if a.missing_left != b.missing_left:
        return b.missing_left
    return a.cut < b.cut


cdef inline bint beats(const Split* a, const Split* b, double tolerance) noexcept nogil:
    """Whether `a` is the better split, if scores within `tolerance` tie."""
    if b.cut == 0 or a.score > b.score + tolerance:
        return True
    return a.score >= b.score - tolerance and wins_tie(a, b)


cdef inline double gain_to_beat(const Split* best, int32_t priority, double noise) noexcept nogil:
    """What a cut of a feature with this priority must gain to replace the node's best so far."""
    if best.cut == 0:
        return noise
    if priority < best.priority:
        return best.gain / (1 + MRM_GAIN_TOLERANCE)
    return best.gain * (1 + MRM_GAIN_TOLERANCE)
