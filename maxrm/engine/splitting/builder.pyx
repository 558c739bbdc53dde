"""A builder picks the next leaf to split. None recurses, so depth costs no stack."""

from libc.stdint cimport INT32_MAX, uint32_t

from ..common.kernels cimport MRM_GAIN_TOLERANCE, mrm_random
from .nodes cimport beats


cdef class Builder:
    """The depth-first builder, and the base of the others. It splits left before right."""

    def __init__(self, Search search, max_depth, min_samples_split, max_leaf_nodes):
        self.search, self.splitter, self.arena = search, search.splitter, Arena()
        self.max_depth = min(max_depth or INT32_MAX, INT32_MAX)
        self.max_leaf_nodes = min(max_leaf_nodes or INT32_MAX, INT32_MAX)
        self.min_samples_split = max(min_samples_split, 2 * self.splitter.min_samples_leaf)

    cdef int build(self, int64_t start, int64_t n_rows, uint64_t* random) except -1 nogil:
        """Grow a tree on a range of the sample's rows."""
        self.random, self.n_nodes, self.n_leaves = random, 0, 0
        self.add_node(start, n_rows, 0)
        self.search.start(self.nodes)
        if self.may_split(self.nodes):
            self.offer(0)
        self.grow()
        return self.list_leaves()

    cdef int grow(self) except -1 nogil:
        cdef Split split
        while self.n_leaves:
            self.n_leaves -= 1
            if self.search.find(self.nodes, self.leaves + self.n_leaves, 1, &split):
                self.divide(split)
        return 0

    cdef int offer(self, int32_t node) except -1 nogil:
        """Take on a new leaf that may split."""
        self.leaves[self.n_leaves] = node
        self.n_leaves += 1
        return 0

    cdef bint has_room(self) noexcept nogil:
        return (self.n_nodes + 1) // 2 < self.max_leaf_nodes

    cdef int add_node(self, int64_t start, int64_t n_rows, int32_t depth) except -1 nogil:
        cdef int64_t room = self.room + self.room // 2 + 16
        if self.n_nodes == self.room:
            self.arena.reserve(&self.nodes, room * sizeof(Node))
            self.arena.reserve(&self.leaves, room * sizeof(int32_t))
            self.room = room
        cdef Node* node = self.nodes + self.n_nodes
        node.constant, node.epoch, node.split.cut, node.lacks_orders = 0, 0, 0, False
        node.start, node.n_rows, node.depth, node.child = start, n_rows, depth, -1
        node.seed = mrm_random(self.random)
        self.n_nodes += 1
        return 0

    cdef int divide(self, Split split) except -1 nogil:
        cdef int32_t left = self.n_nodes, right = left + 1
        cdef int32_t start = self.nodes[split.node].start, n_rows = self.nodes[split.node].n_rows
        cdef int32_t depth = self.nodes[split.node].depth + 1
        Builder.add_node(self, start, split.cut, depth)
        Builder.add_node(self, start + split.cut, n_rows - split.cut, depth)
        cdef Node* parent = self.nodes + split.node
        cdef bint left_open = self.may_split(self.nodes + left)
        cdef bint right_open = self.may_split(self.nodes + right)
        parent.child, parent.split = left, split
        self.nodes[left].constant = self.nodes[right].constant = parent.constant
        self.nodes[left].lacks_orders = self.nodes[right].lacks_orders = parent.lacks_orders
        self.splitter.partition(parent, left_open or right_open)
        self.search.commit(self.nodes, parent)
        if right_open:
            self.offer(right)
        if left_open:
            self.offer(left)
        return 0

    cdef int list_leaves(self) except -1 nogil:
        # A node's rows begin where those of its leftmost leaf do, and that leaf comes last.
        cdef uint32_t* leaf_at = self.splitter.spare
        cdef int32_t* size_at = <int32_t*>self.splitter.workspace
        cdef int32_t node, start = self.nodes.start, end = start + self.nodes.n_rows
        for node in range(self.n_nodes):
            leaf_at[self.nodes[node].start] = node
            size_at[self.nodes[node].start] = self.nodes[node].n_rows
        self.n_leaves = 0
        while start < end:
            self.leaves[self.n_leaves] = leaf_at[start]
            self.n_leaves += 1
            start += size_at[start]
        return 0


cdef class BestFirstBuilder(Builder):
    """The best-first builder for scores that never change. The open leaves form a heap."""

    cdef inline bint comes_first(self, int32_t a, int32_t b) noexcept nogil:
        cdef const Split* other = &self.nodes[b].split
        return beats(&self.nodes[a].split, other, MRM_GAIN_TOLERANCE * other.score)

    cdef int offer(self, int32_t node) except -1 nogil:
        cdef int64_t at = self.n_leaves
        if not self.search.find(self.nodes, &node, 1, &self.nodes[node].split):
            return 0
        self.n_leaves += 1
        while at and self.comes_first(node, self.leaves[(at - 1) // 2]):
            self.leaves[at] = self.leaves[(at - 1) // 2]
            at = (at - 1) // 2
        self.leaves[at] = node
        return 0

    cdef int32_t take_best(self) noexcept nogil:
        cdef int32_t* heap = self.leaves
        cdef int32_t best = heap[0]
        cdef int64_t at = 0, below = 1
        self.n_leaves -= 1
        while below < self.n_leaves:
            below += below + 1 < self.n_leaves and self.comes_first(heap[below + 1], heap[below])
            if not self.comes_first(heap[below], heap[self.n_leaves]):
                break
            heap[at] = heap[below]
            at, below = below, 2 * below + 1
        heap[at] = heap[self.n_leaves]
        return best

    cdef int grow(self) except -1 nogil:
        while self.n_leaves and self.has_room():
            self.divide(self.nodes[self.take_best()].split)
        return 0


cdef class OpenLeavesBuilder(Builder):
    """The best-first builder for scores that change: it searches all open leaves for each split."""

    cdef int grow(self) except -1 nogil:
        cdef Split split
        cdef int64_t at
        while self.n_leaves and self.has_room():
            if not self.search.find(self.nodes, self.leaves, self.n_leaves, &split):
                break
            at = 0
            while self.leaves[at] != split.node:
                at += 1
            self.n_leaves -= 1
            self.leaves[at] = self.leaves[self.n_leaves]
            self.divide(split)
        return 0
