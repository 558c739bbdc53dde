"""Linear models on binned features: fitting several at once, and applying them."""

from libc.stdint cimport int8_t, int16_t, int32_t, int64_t, uint8_t
from libc.string cimport memset

from ..common.support cimport Arena, StopCheck
from .kernels cimport MRM_BYTE_CODES, MRM_RIDGE_WIDTH, mrm_ridge_design, mrm_sweep_ridge

import numpy as np

ctypedef fused score_t:
    float
    double

cdef size_t ALIGNMENT = 64  # so that no row of the sweep lies across two lines of the cache


cdef class LinearTerms:
    """A `Design` that is known to be safe to use. Making one raises ValueError otherwise."""

    cdef const int32_t[::1] feature
    cdef const uint8_t[:, ::1] term
    cdef const float[:, ::1] value
    cdef int64_t[::1] first_term
    cdef int64_t n_features
    cdef readonly int64_t n_terms

    def __init__(self, design, int64_t n_features):
        self.feature, self.term, self.value = design
        if not (
            design.term.shape == design.value.shape == (len(design.feature), MRM_BYTE_CODES)
            and np.all((design.feature >= 0) & (design.feature < n_features))
        ):
            raise ValueError("the arrays of the linear start do not fit together")
        self.first_term, self.n_features = design.first_terms(), n_features
        self.n_terms = self.first_term[len(design.feature)]

    def add(
        self, const uint8_t[:, ::1] by_column, const float[:, ::1] coefficient,
        score_t[:, ::1] scores,
    ):
        """Add each row of `coefficient`, applied to the codes, to that row of the scores."""
        cdef int64_t n = scores.shape[1], code, j, k, i
        cdef const uint8_t* codes
        cdef score_t by_code[MRM_BYTE_CODES]
        cdef score_t* own
        self.check(by_column, coefficient, scores.shape[0], n)
        with nogil:
            for k in range(scores.shape[0]):
                for j in range(self.feature.shape[0]):
                    codes, own = &by_column[self.feature[j], 0], &scores[k, 0]
                    for i in range(min(n, <int64_t>MRM_BYTE_CODES)):
                        # Few rows need only their own codes.
                        code = codes[i] if n < MRM_BYTE_CODES else i
                        by_code[code] = <double>self.value[j, code] * coefficient[
                            k, self.first_term[j] + self.term[j, code]
                        ]
                    for i in range(n):
                        own[i] += by_code[codes[i]]

    def sweep(
        self, const uint8_t[:, ::1] by_column, const float[:, :, ::1] derivatives,
        float[:, ::1] coefficient, const int8_t[::1] sign, float penalty, int32_t n_sweeps,
        stop=None, usual=None,
    ):
        """Improve each row of `coefficient`, whose last column is the intercept, in place.

        `derivatives` holds the gradients and the curvatures, by regression and row. Returns the
        change of the scores, in the shape of the gradients. `usual` gives by feature the code that
        nearly all rows have, or -1. It only saves time.
        """
        cdef const int16_t[::1] code = np.full(len(sign), -1, np.int16) if usual is None else usual
        cdef int64_t n_fits = derivatives.shape[1], n = derivatives.shape[2], first = 0, width, j, i
        self.check(by_column, coefficient, n_fits, n)
        if not (
            derivatives.shape[0] == 2 and sign.shape[0] == code.shape[0] == self.feature.shape[0]
            and np.max(code, initial=0) < MRM_BYTE_CODES
            and coefficient.shape[1] == self.n_terms + 1
        ):
            raise ValueError("The arrays of the regressions do not fit together.")
        cdef mrm_ridge_design design = mrm_ridge_design(
            n, self.feature.shape[0], &by_column[0, 0], by_column.shape[1], &self.feature[0],
            &sign[0], &code[0], &self.term[0, 0], &self.value[0, 0], &self.first_term[0],
        )
        cdef float[:, ::1] moves = np.empty((n_fits, n), np.float32)
        cdef StopCheck stop_check = StopCheck(stop)
        cdef Arena arena = Arena()
        cdef int64_t n_cells = n * MRM_RIDGE_WIDTH
        cdef int64_t size = (3 * n + self.n_terms + 1) * MRM_RIDGE_WIDTH * sizeof(float)
        cdef char* room = NULL
        arena.reserve(&room, size + ALIGNMENT)
        cdef float* gradient = <float*>(room + -<size_t>room % ALIGNMENT)
        cdef float* curvature = gradient + n_cells
        cdef float* move = curvature + n_cells
        cdef float* own = move + n_cells
        with nogil:
            while first < n_fits:
                width = min(n_fits - first, <int64_t>MRM_RIDGE_WIDTH)
                memset(gradient, 0, size)
                for i in range(n):
                    for j in range(width):
                        gradient[i * MRM_RIDGE_WIDTH + j] = derivatives[0, first + j, i]
                        curvature[i * MRM_RIDGE_WIDTH + j] = derivatives[1, first + j, i]
                for j in range(width):
                    for i in range(self.n_terms + 1):
                        own[i * MRM_RIDGE_WIDTH + j] = coefficient[first + j, i]
                mrm_sweep_ridge(
                    &design, gradient, curvature, penalty, n_sweeps, own,
                    own + self.n_terms * MRM_RIDGE_WIDTH, move,
                )
                for i in range(n):
                    for j in range(width):
                        moves[first + j, i] = move[i * MRM_RIDGE_WIDTH + j]
                for j in range(width):
                    for i in range(self.n_terms + 1):
                        coefficient[first + j, i] = own[i * MRM_RIDGE_WIDTH + j]
                first += width
                stop_check.tick(n * n_sweeps * design.n_features)
        return moves.base

    cdef int check(
        self, const uint8_t[:, ::1] by_column, const float[:, ::1] coefficient, int64_t n_fits,
        int64_t n_rows,
    ) except -1:
        if not (
            by_column.shape[0] >= self.n_features and by_column.shape[1] >= n_rows
            and coefficient.shape[0] == n_fits and coefficient.shape[1] >= self.n_terms
        ):
            raise ValueError("the coefficients of the linear start do not fit its terms")
        return 0
