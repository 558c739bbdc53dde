"""Products and factors of small matrices, worked out without BLAS or LAPACK.

Their rounding depends on their number of threads, which is a setting of the whole process and so
not ours to change. ``einsum`` uses neither, as long as it is not asked to optimise.
"""

import numpy as np

from maxrm._utils.types import Floats

_EPSILON = np.finfo(float).eps

# Rows whose products are summed in one go: few enough to stay in the cache.
_BLOCK_ROWS = 1024


def times(matrix: Floats, vector: Floats) -> Floats:
    """``matrix @ vector``."""
    return np.asarray(np.einsum("...j,j->...", matrix, vector))


def gram(matrix: Floats) -> Floats:
    """``matrix.T @ matrix``."""
    total = np.zeros((matrix.shape[1],) * 2)
    for first in range(0, len(matrix), _BLOCK_ROWS):
        columns = np.ascontiguousarray(matrix[first : first + _BLOCK_ROWS].T)
        for j, column in enumerate(columns):
            total[j, j:] += times(columns[j:], column)
    return total + np.triu(total, 1).T


def compress_rows(matrix: Floats) -> Floats:
    """A matrix with no more rows than columns, whose product with any vector is as long.

    It is a Cholesky factor, with pivoting. What a column adds to the others is dropped if it is
    lost in the rounding of the column's squared length.
    """
    n_rows, n_columns = matrix.shape
    if n_rows <= n_columns:
        return matrix
    # Powers of two come out exactly, and keep the squares in range.
    exponent = np.frexp(np.abs(matrix).max(axis=0))[1]
    square = gram(np.ldexp(matrix, -exponent))
    factor, length = np.zeros_like(square), square.diagonal().copy()
    length[length == 0] = 1
    left, rank = square.diagonal().copy(), 0
    while rank < n_columns:
        pivot = (left / length).argmax()
        if left[pivot] <= n_columns * _EPSILON * length[pivot]:
            break
        row = square[pivot] - times(factor[:rank].T, factor[:rank, pivot])
        factor[rank] = row / np.sqrt(left[pivot])
        left -= factor[rank] ** 2
        left[pivot], rank = 0, rank + 1
    return np.ldexp(factor[: max(rank, 1)], exponent)


def solve_consistent(system: Floats, target: Floats) -> Floats:
    """An x with ``system @ x = target``, by elimination with complete pivoting.

    If the square system is singular, the unknowns that it leaves free are 0.
    """
    n = len(target)
    table, unknown = np.column_stack([system, target]), np.arange(n)
    least, rank = n * _EPSILON * np.abs(system).max(), 0
    while rank < n:
        row, column = np.add(rank, divmod(np.abs(table[rank:, rank:n]).argmax(), n - rank))
        if not abs(table[row, column]) > least:
            break
        table[[rank, row]] = table[[row, rank]]
        table[:, [rank, column]] = table[:, [column, rank]]
        unknown[[rank, column]] = unknown[[column, rank]]
        below = table[rank + 1 :, rank:]
        below -= np.outer(below[:, 0] / table[rank, rank], table[rank, rank:])
        rank += 1
    x = np.zeros(n)
    for k in reversed(range(rank)):
        x[k] = (table[k, n] - times(table[k, :n], x)) / table[k, k]
    return x[np.argsort(unknown)]
