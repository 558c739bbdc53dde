"""The sweeps that fit a linear start, against the closed form of ridge regression."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference_chains import design_matrix
from scipy.optimize import lsq_linear

from maxrm.engine.chains import Design, LinearTerms

N_ROWS, PENALTY = 333, 5.0
RNG = np.random.default_rng(0)
# Feature 0 has no terms, 1 has a slope, 2 a slope and an indicator of its gaps, and 3 has levels.
CODES = RNG.integers([[1], [1], [0], [1]], [[256], [256], [9], [6]], (4, N_ROWS)).astype(np.uint8)
ALL_CODES = np.arange(256)
DESIGN = Design(
    np.array([1, 2, 3], np.int32),
    np.array([0 * ALL_CODES, ALL_CODES == 0, np.clip(ALL_CODES - 1, 0, 4)], np.uint8),
    np.array([ALL_CODES / 100, np.where(ALL_CODES, ALL_CODES / 3, 1), ALL_CODES > 0], np.float32),
)
MATRIX = design_matrix(DESIGN, CODES)
TERMS = LinearTerms(DESIGN, 4)
FREE = np.zeros(3, np.int8)


def make_fits(n_fits):
    """Targets and weights. Each regression leaves out other rows."""
    rng = np.random.default_rng(1)
    y = rng.normal(size=(n_fits, 9)) @ MATRIX.T + rng.normal(size=(n_fits, N_ROWS))
    return y, rng.uniform(0.5, 2, y.shape) * (rng.random(y.shape) < 0.8)


def sweep(y, weight, start, sign=FREE, n_sweeps=50, usual=None):
    coefficient = start.astype(np.float32)
    both = np.array([weight * (coefficient @ MATRIX.T - y), weight], np.float32)
    return coefficient, TERMS.sweep(CODES, both, coefficient, sign, PENALTY, n_sweeps, None, usual)


def ridge(y, weight, bounds=(-np.inf, np.inf)):
    """The intercept has no penalty."""
    rows = np.r_[np.sqrt(weight)[:, None] * MATRIX, np.sqrt(PENALTY) * np.eye(9)[:-1]]
    return lsq_linear(rows, np.r_[np.sqrt(weight) * y, np.zeros(8)], bounds, method="bvls").x


@pytest.mark.parametrize("n_fits", [1, 8, 19])
@pytest.mark.parametrize("usual", [[-1, -1, -1], [-1, 0, -1], [255, 8, 1], [7, -1, 200]], ids=str)
def test_sweeps_from_any_start_reach_the_closed_form(n_fits, usual):
    y, weight = make_fits(n_fits)
    start = np.random.default_rng(2).normal(size=(n_fits, 9))
    coefficient, moves = sweep(y, weight, start, usual=np.array(usual, np.int16))
    assert_allclose(coefficient, [*map(ridge, y, weight)], atol=1e-3)
    assert_allclose(moves, (coefficient - start) @ MATRIX.T, atol=1e-4)


@pytest.mark.parametrize("sign", [1, -1])
def test_slopes_with_a_sign_reach_the_bounded_optimum(sign):
    y, weight = make_fits(12)
    bounds = np.full((2, 9), [[-np.inf], [np.inf]])
    bounds[int(sign < 0), :2] = 0
    coefficient = sweep(y, weight, np.zeros((12, 9)), np.array([sign, sign, 0], np.int8))[0]
    assert (sign * coefficient[:, :2]).min() == 0
    assert_allclose(
        coefficient, [ridge(*fit, bounds) for fit in zip(y, weight, strict=True)], atol=1e-3
    )


def test_a_regression_without_rows_stays_at_zero():
    y, weight = make_fits(2)
    assert not sweep(y, weight * [[1], [0]], np.zeros((2, 9)))[0][1].any()


def test_applying_the_terms_is_a_matrix_product():
    coefficient, scores = make_fits(3)[0][:, :9].astype(np.float32), np.ones((3, N_ROWS))
    TERMS.add(CODES, coefficient, scores)
    assert_allclose(scores, 1 + coefficient[:, :-1] @ MATRIX.T[:-1], atol=1e-12)


def test_arrays_that_do_not_fit_are_refused():
    both, coefficient = np.zeros((2, 1, N_ROWS), np.float32), np.zeros((1, 9), np.float32)
    for call in (
        lambda: LinearTerms(DESIGN, 3),
        lambda: LinearTerms(DESIGN._replace(feature=-DESIGN.feature), 4),
        lambda: LinearTerms(DESIGN._replace(value=DESIGN.value[1:]), 4),
        lambda: TERMS.add(CODES[1:], coefficient, np.zeros((1, N_ROWS))),
        lambda: TERMS.add(CODES, coefficient, np.zeros((1, N_ROWS + 1))),
        lambda: TERMS.add(CODES, coefficient, np.zeros((2, N_ROWS))),
        lambda: TERMS.sweep(CODES, both[:1], coefficient, FREE, 1, 1),
        lambda: TERMS.sweep(CODES, both, coefficient[:, 1:], FREE, 1, 1),
        lambda: TERMS.sweep(CODES, both, coefficient, FREE[1:], 1, 1),
    ):
        with pytest.raises(ValueError, match="do not fit"):
            call()
