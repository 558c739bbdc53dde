"""One shard of the rows, which answers the requests of a chain's grower with sums."""

from cpython.object cimport PyObject
from libc.stdint cimport int64_t, uint32_t, uint64_t
from libc.string cimport memcpy

from ..common.support cimport Arena
from .kernels cimport (
    MRM_FIRST_SEARCH,
    MRM_LANES,
    MRM_MOST_SHARD_ROWS,
    MRM_SUM_LEAVES,
    mrm_add_values,
    mrm_answer,
    mrm_count_sums,
    mrm_draw_entries,
    mrm_find_loss_kernel,
    mrm_mix_outputs,
    mrm_probe,
    mrm_span,
)

import numpy as np

LANES = MRM_LANES
MOST_SHARD_ROWS = MRM_MOST_SHARD_ROWS


cdef class Derivatives:
    """What fills in a loss's gradients and curvatures: a kernel, or a Python function.

    `source` is the kernel's name, or takes y and the scores and returns the two arrays.
    """

    def __init__(self, source, float parameter=0, float size=1):
        self.parameter, self.size = parameter, size
        if callable(source):
            self.function = source
            return
        name = source.encode()
        self.kernel = mrm_find_loss_kernel(name)
        if self.kernel == NULL:
            raise ValueError(f"There is no kernel for the loss {source!r}.")

    def __call__(self, y, const float[::1] weight, const float[:, ::1] scores):
        """The weighted gradients and curvatures, each in the shape of the scores."""
        cdef const float[::1] rounded = np.asarray(y, np.float32)
        cdef int64_t n = scores.shape[1]
        if not n == rounded.shape[0] == weight.shape[0]:
            raise ValueError("The targets do not fit the rows.")
        both = np.empty((2, scores.shape[0], n), np.float32)
        cdef float[:, :, ::1] out = both
        cdef mrm_loss_rows rows = mrm_loss_rows(
            n, n, scores.shape[0], &rounded[0], &weight[0], &scores[0, 0], &out[0, 0, 0],
            &out[1, 0, 0],
        )
        with nogil:
            self.fill(&rows, y)
        return both

    cdef int fill(self, const mrm_loss_rows* rows, object y) except -1 nogil:
        cdef int64_t i
        if self.kernel != NULL:
            self.kernel(rows, self.parameter, self.size)
        elif rows.n_rows:
            with gil:
                call(self.function, rows, y)
            for i in range(rows.n_rows):
                rows.gradient[i] *= rows.weight[i]
                rows.curvature[i] *= rows.weight[i]
        return 0


cdef int call(object function, const mrm_loss_rows* rows, object y) except -1:
    scores = np.array(<float[:rows.n_rows]><float*>rows.score, np.float64)
    cdef const float[:, ::1] both = np.array(function(y, scores), np.float32)
    if both.shape[0] != 2 or both.shape[1] != rows.n_rows:
        raise ValueError("A loss must give a gradient and a curvature for each row.")
    memcpy(rows.gradient, &both[0, 0], rows.n_rows * sizeof(float))
    memcpy(rows.curvature, &both[1, 0], rows.n_rows * sizeof(float))
    return 0


cdef class ChainShard:
    """A shard as one chain sees it. The chain trains on all its rows but the `held` range.

    Trees are added to `scores`, of shape (n_outputs, n_rows), in place. `drift`, if given, has that
    shape too, and is added to the gradients.
    """

    def __init__(
        self, ByteTable table not None, y, weight, scores, held, Derivatives derivatives,
        uint64_t number=0, drift=None,
    ):
        self.table = table
        self.y, self.weight, self.scores = np.asarray(y, np.float32), weight, scores
        self.derivatives, self.has_drift = derivatives, drift is not None
        self.drift = drift if self.has_drift else scores
        cdef int64_t n = self.scores.shape[1], n_outputs = self.scores.shape[0]
        cdef int64_t stride = table.codes.shape[1]
        if not (
            n == self.y.shape[0] == self.weight.shape[0] == table.n_rows
            and 0 <= held[0] <= held[1] <= n
            and self.drift.shape[0] == n_outputs > 0 and self.drift.shape[1] == n
        ):
            raise ValueError("The arrays of a shard do not fit together.")
        self.training_y = y[: held[0]], y[held[1] :]
        self.rows.number, self.rows.n_rows, self.rows.n_outputs = number, n, n_outputs
        self.rows.training[0] = mrm_span(0, held[0])
        self.rows.training[1] = mrm_span(held[1], n)
        self.rows.by_column, self.rows.column_stride = &table.codes[0, 0], stride
        self.rows.by_lane, self.rows.score = table.by_lane, &self.scores[0, 0]
        self.rows.groups, self.rows.odd_rows = table.groups, table.odd_rows
        if table.has_sparse_groups:
            self.by_row = np.zeros(n, np.uint32)
            self.rows.by_row = &self.by_row[0]
        self.arena = Arena()
        self.arena.reserve(&self.rows.gradient, n_outputs * n * sizeof(float))
        self.arena.reserve(&self.rows.curvature, n_outputs * n * sizeof(float))
        self.arena.reserve(&self.rows.mixed_gradient, n * sizeof(float))
        self.arena.reserve(&self.rows.mixed_curvature, n * sizeof(float))
        self.arena.reserve(&self.rows.entries[0], n * sizeof(uint32_t))
        self.arena.reserve(&self.rows.entries[1], n * sizeof(uint32_t))
        self.arena.reserve(&self.rows.leaves, stride)

    cdef int differentiate(self) except -1 nogil:
        cdef int64_t n = self.rows.n_rows, first, k, i
        cdef mrm_loss_rows rows
        cdef int part
        for part in range(2):
            first = self.rows.training[part].begin
            rows = mrm_loss_rows(
                self.rows.training[part].end - first, n, self.rows.n_outputs, &self.y[first],
                &self.weight[first], self.rows.score + first, self.rows.gradient + first,
                self.rows.curvature + first,
            )
            if self.derivatives.kernel != NULL:
                self.derivatives.fill(&rows, None)
            else:
                with gil:
                    self.derivatives.fill(&rows, self.training_y[part])
            for k in range(self.rows.n_outputs if self.has_drift else 0):
                for i in range(rows.n_rows):
                    rows.gradient[k * n + i] += self.drift[k, first + i]
        return 0

    cdef int respond(self, const mrm_request* request, double* sums) except -1 nogil:
        if request.step == MRM_FIRST_SEARCH:
            self.differentiate()
            mrm_mix_outputs(&self.rows, request)
            mrm_draw_entries(&self.rows, request)
        mrm_answer(&self.rows, request, sums)
        return 0


cdef class Room:
    """A `ChainShard`'s buffers, which later ones of its size can use once it is done with them."""

    cdef Arena arena
    cdef mrm_shard first

    def __cinit__(self, ChainShard shard not None):
        self.arena, self.first = shard.arena, shard.rows

    def lend(self, ChainShard shard not None):
        cdef mrm_shard* first = &self.first
        cdef mrm_shard* rows = &shard.rows
        if (
            rows.n_rows != first.n_rows or rows.n_outputs != first.n_outputs
            or rows.column_stride != first.column_stride
        ):
            raise ValueError("The shard does not fit the room.")
        shard.arena, rows.entries, rows.leaves = self.arena, first.entries, first.leaves
        rows.gradient, rows.mixed_gradient = first.gradient, first.mixed_gradient
        rows.curvature, rows.mixed_curvature = first.curvature, first.mixed_curvature


cdef class ShardRun:
    """Some shards of one chain, which carry out its steps without the GIL."""

    cdef list shards  # so that they outlive the pointers
    cdef PyObject** each
    cdef int64_t n_shards, n_outputs
    cdef Arena arena

    def __cinit__(self, shards):
        cdef ChainShard shard
        self.shards, self.arena = [*shards], Arena()
        self.arena.reserve(&self.each, len(self.shards) * sizeof(PyObject*))
        for shard in self.shards:
            if shard is None or self.n_outputs not in (0, shard.rows.n_outputs):
                raise ValueError("The shards differ in their outputs.")
            self.each[self.n_shards] = <PyObject*>shard
            self.n_shards, self.n_outputs = self.n_shards + 1, shard.rows.n_outputs

    def step(self, const float[:, ::1] value, bytes request, double[:, :] sums not None):
        """Add the last request's tree if it has a `value`, and then answer this request, if any.

        The answers are added to the sums, which have one row or one for each shard. The requests
        of a tree must come in order.
        """
        cdef const mrm_request* asked = NULL
        cdef bint has_value = value is not None
        cdef int64_t i
        if has_value and value.shape[1] != self.n_outputs:
            raise ValueError("The values do not fit the scores.")
        if request is not None:
            asked = <const mrm_request*><const char*>request
            if (
                <size_t>len(request) < sizeof(mrm_request)
                or <size_t>len(request) != sizeof(mrm_request) + asked.n_probes * sizeof(mrm_probe)
                or sums.shape[1] != mrm_count_sums(asked, self.n_outputs)
                or sums.shape[0] not in (1, self.n_shards)
                or sums.strides[1] != sizeof(double)
            ):
                raise ValueError("The request does not fit the sums.")
        with nogil:
            for i in range(self.n_shards):
                if has_value:
                    mrm_add_values(&(<ChainShard>self.each[i]).rows, &value[0, 0], value.shape[0])
                if asked != NULL:
                    (<ChainShard>self.each[i]).respond(asked, &sums[i % sums.shape[0], 0])


def has_exact_sums(bytes request not None):
    """Whether the answers to this request are whole numbers, which add up alike in any order."""
    if <size_t>len(request) < sizeof(mrm_request):
        raise ValueError("The request is too short.")
    return (<const mrm_request*><const char*>request).step != MRM_SUM_LEAVES
