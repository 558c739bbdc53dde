"""Leaves that hold class probabilities: their program, their values under a mixture, their sum."""

from libc.stdint cimport int32_t, int64_t, uint32_t
from libc.string cimport memset

from ..common.kernels cimport mrm_row
from ..solver.leaf_solver cimport LeafSolver, Tally
from ..common.sample cimport Sample
from ..solver.solver_kernels cimport mrm_leaf_kind
from ..common.support cimport StopCheck, copy_out
from ..prediction.visits cimport LeafAdder

from functools import partial

import numpy as np

from ..programs.class_program import BrierProgram, LogLossProgram
from ..programs.dispatch import solve_vector_leaves
from maxrm._risk.losses.classes import LogLoss

from ..records import ClassCells


cdef extern from "leaves/class_leaves.h" nogil:
    ctypedef struct mrm_class_leaves:
        const int64_t* first_slot
        const int64_t* first_entry
        const int32_t* env
        const double* weight
        int is_log_loss
        int32_t* place

    double mrm_fit_class_leaf(
        const mrm_class_leaves* leaves, int64_t leaf, const double* mixture, double* probability
    )
    void mrm_add_class_losses(
        const mrm_class_leaves* leaves, int64_t leaf, const double* probability, double* risk
    )
    const mrm_leaf_kind* mrm_class_kind()


cdef class ClassSolver(LeafSolver):
    """The MaxRM program of leaves of class probabilities. Its values are those of the slots."""

    cdef mrm_class_leaves details  # a view of the next four
    cdef int64_t* first_slot
    cdef int64_t* first_entry
    cdef int32_t* env
    cdef double* weight
    cdef int32_t* label      # by slot
    cdef int32_t* last_row   # by class: the start of a list of the new leaf's rows; else -1
    cdef int32_t* next_row   # by row of that leaf

    def __init__(self, Sample sample, StopCheck stop_check, config):
        LeafSolver.__init__(self, sample, stop_check, config.rho, config.solver)
        self.program.kind, self.program.details = mrm_class_kind(), &self.details
        self.details.is_log_loss = isinstance(config.loss, LogLoss)
        kind = LogLossProgram if self.details.is_log_loss else BrierProgram
        self.in_python = partial(solve_vector_leaves, kind, *config.solver)
        self.arena.reserve(&self.details.place, sample.n_envs * sizeof(int32_t))
        self.arena.reserve(&self.last_row, sample.n_classes * sizeof(int32_t))
        memset(self.last_row, -1, sample.n_classes * sizeof(int32_t))

    cdef int add_leaf(
        self, const mrm_row* rows, const uint32_t* ids, int64_t n, double origin
    ) except -1 nogil:
        """Add a leaf of the first `n` rows."""
        cdef int64_t leaf = self.program.n_leaves, first = self.n_values, end = first, slot, i
        cdef int64_t n_entries = self.first_entry[first] if leaf else 0
        cdef int64_t most_slots = first + min(n, self.sample.n_classes)
        cdef int32_t label
        LeafSolver.add_leaf(self, rows, NULL, n, origin)
        self.arena.reserve(&self.first_slot, (leaf + 2) * sizeof(int64_t))
        self.arena.reserve(&self.first_entry, (most_slots + 1) * sizeof(int64_t))
        self.arena.reserve(&self.label, most_slots * sizeof(int32_t))
        self.arena.reserve(&self.point.value, most_slots * sizeof(double))
        self.arena.reserve(&self.env, (n_entries + n) * sizeof(int32_t))
        self.arena.reserve(&self.weight, (n_entries + n) * sizeof(double))
        self.arena.reserve(&self.next_row, n * sizeof(int32_t))
        self.details.first_slot, self.details.first_entry = self.first_slot, self.first_entry
        self.details.env, self.details.weight = self.env, self.weight

        for i in range(n):
            label = <int32_t>rows[i].y
            if self.last_row[label] < 0:
                self.label[end] = label
                end += 1
            self.next_row[i], self.last_row[label] = self.last_row[label], i
        self.first_entry[first] = n_entries
        for slot in range(first, end):
            self.add_entries(rows, slot)
        self.first_slot[leaf], self.first_slot[leaf + 1], self.n_values = first, end, end
        self.program.extra_work = 16 * self.first_entry[end]
        return 0

    cdef void add_entries(self, const mrm_row* rows, int64_t slot) noexcept nogil:
        """Use up the list of the rows of the slot's class."""
        cdef int64_t first = self.first_entry[slot], end = first, last = first, entry
        cdef int32_t i = self.last_row[self.label[slot]], e
        cdef Tally* tallies = self.tallies
        self.last_row[self.label[slot]] = -1
        while i >= 0:  # in two passes, as in LeafSolver.add_leaf
            self.env[last] = rows[i].env | -(tallies[rows[i].env].weight != 0)
            last += 1
            tallies[rows[i].env].weight += rows[i].weight
            i = self.next_row[i]
        for entry in range(first, last):
            e = self.env[entry]
            self.env[end] = e
            end += e >= 0
        for entry in range(first, end):
            e = self.env[entry]
            self.weight[entry], tallies[e].weight = tallies[e].weight * self.cell_factor[e], 0
        self.first_entry[slot + 1] = end

    cdef int add_plain_loss(self, const mrm_row* rows, int64_t n) except -1 nogil:
        self.clear()
        self.add_leaf(rows, NULL, n, 0)
        mrm_fit_class_leaf(&self.details, 0, self.any_mixture, self.point.value)
        mrm_add_class_losses(&self.details, 0, self.point.value, self.program.constant)
        return 0

    cdef int solve_natively(self, bint warm) except -1 nogil:
        # Constant leaves start from one environment. From there the others' log losses are so
        # steep that Newton's steps are tiny.
        if not warm:
            self.start_pooled()
        return LeafSolver.solve_natively(self, True)

    cdef double relative_gap(self) noexcept nogil:
        return LeafSolver.relative_gap(self) / 2  # the Gini impurity is twice the variance

    cdef dict describe_leaves(self):
        return {"cells": self.export_cells()}

    def export_cells(self):
        """The leaves that were added, as `ClassCells`."""
        cdef int64_t n_entries = self.first_entry[self.n_values]
        return ClassCells(
            lengths(self.first_slot, self.program.n_leaves),
            copy_out(self.label, self.n_values, np.int32),
            lengths(self.first_entry, self.n_values),
            copy_out(self.env, n_entries, np.int32),
            copy_out(self.weight, n_entries, float),
        )

    def export_values(self):
        """The arrays of `ClassLeaves` for the last solution."""
        return {
            "n_labels": lengths(self.first_slot, self.program.n_leaves),
            "label": copy_out(self.label, self.n_values, np.int32),
            "probability": copy_out(self.point.value, self.n_values, float),
        }


cdef object lengths(const int64_t* starts, int64_t n):
    return np.diff(copy_out(starts, n + 1, np.int64)).astype(np.int32)


def two_class_leaves(value):
    """The arrays of `ClassLeaves` for constant leaves that were fitted to an indicator."""
    second = np.clip(value, 0, 1)
    probability = np.column_stack([1 - second, second])
    return {
        "n_labels": np.count_nonzero(probability, axis=1).astype(np.int32),
        "label": np.nonzero(probability)[1].astype(np.int32),
        "probability": probability[probability > 0],
    }


def mix_class_leaves(
    const int64_t[::1] first_slot,
    const int64_t[::1] first_entry,
    const int32_t[::1] env,
    const double[::1] weight,
    const double[::1] mixture,
    double[::1] out,
):
    """Write the probabilities at the slots of the leaves that `first_slot` lists."""
    cdef mrm_class_leaves leaves = mrm_class_leaves(
        &first_slot[0], &first_entry[0], &env[0], &weight[0], 0, NULL
    )
    cdef int64_t leaf
    with nogil:
        for leaf in range(first_slot.shape[0] - 1):
            mrm_fit_class_leaf(&leaves, leaf, &mixture[0], &out[0])


cdef class ClassAdder(LeafAdder):
    """A `LeafAdder` of probabilities, with an output for each class."""

    cdef const int64_t[::1] first_slot
    cdef const int32_t[::1] label
    cdef const double[::1] probability

    def __init__(self, first_slot, label, probability, int64_t n_classes):
        self.first_slot, self.label, self.probability = first_slot, label, probability
        self.n_outputs = n_classes

    cdef void add(
        self, const int32_t* rows, const int32_t* leaves, int64_t n, int64_t first_leaf,
        double weight, double* out
    ) noexcept nogil:
        cdef const int64_t* first_slot = &self.first_slot[first_leaf]
        cdef const int32_t* label = &self.label[0]
        cdef const double* probability = &self.probability[0]
        cdef double* by_class
        cdef int64_t i, slot
        for i in range(n):
            by_class = out + rows[i] * self.n_outputs
            for slot in range(first_slot[leaves[i]], first_slot[leaves[i] + 1]):
                by_class[label[slot]] += weight * probability[slot]
