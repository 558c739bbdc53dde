"""Minimise the objective over risks that are sums of squares, with CLARABEL."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from maxrm._utils.types import Floats

MAX_ITER = 200
TOLERANCE = 1e-11


@dataclass(frozen=True, eq=False)
class SquaredRisks:
    """``R[e] = constant[e] + sum((matrix @ x - target)[env == e] ** 2)``, scaled to order 1."""

    matrix: sparse.coo_array
    target: Floats
    env: NDArray[np.integer]  # per row of the matrix
    constant: Floats
    may_bind: NDArray[np.bool_]  # the environments that can attain the maximum


def minimise_objective(
    risks: SquaredRisks,
    rho: float,
    pooled: sparse.coo_array,
    *,
    simplex: bool = False,
    max_iter: int = MAX_ITER,
    tol: float = TOLERANCE,
) -> tuple[Floats, Floats]:
    """Minimise ``rho * max(R) + (1 - rho) * x @ pooled @ x``, over the simplex if asked.

    Return x and unnormalised multipliers. Both are unchecked, and NaN if CLARABEL raised.
    """
    n = risks.matrix.shape[1]
    # The variables are x and then z, the maximum risk. With rho = 0 no risk bounds z, so it gets
    # a square of its own.
    bound = np.flatnonzero(risks.may_bind & (rho > 0))
    quadratic = sparse.block_diag([2 * (1 - rho) * sparse.triu(pooled), [[float(rho == 0)]]], "csc")
    linear = np.append(np.zeros(n), rho)

    # A sum of squares |r|^2 <= u is the cone |(r, (u/s - s)/2)| <= (u/s + s)/2 for any s > 0, and
    # is best conditioned with s^2 near u. Here u = z - constant, and z is of order 1.
    constant = risks.constant[bound] - risks.constant[risks.may_bind].max()
    s = np.sqrt(1 - constant)
    rows = np.flatnonzero(np.isin(risks.env, bound))
    rows = rows[np.argsort(risks.env[rows], kind="stable")]
    cone = np.searchsorted(bound, risks.env[rows])
    sizes = np.bincount(cone, minlength=len(bound)) + 2
    head = np.cumsum(sizes) - sizes
    place = np.arange(len(rows)) + 2 * (cone + 1)

    body = risks.matrix.tocsr()[rows].tocoo()
    entries = np.concatenate([body.data, -0.5 / s, -0.5 / s])
    entry_row = np.concatenate([place.take(body.row), head, head + 1])
    entry_column = np.concatenate([body.col, np.full(2 * len(bound), n)])
    A = sparse.coo_array((entries, (entry_row, entry_column)), shape=(sizes.sum(), n + 1))
    b = np.empty(sizes.sum())
    b[place] = risks.target[rows]
    b[head] = (s - constant / s) / 2
    b[head + 1] = (-s - constant / s) / 2
    cones = [clarabel.SecondOrderConeT(int(size)) for size in sizes]
    if simplex:
        total = sparse.coo_array(np.append(np.ones(n), 0.0)[None])
        A = sparse.vstack([A, total, -sparse.eye_array(n, n + 1)])
        b = np.concatenate([b, [1.0], np.zeros(n)])
        cones += [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(n)]

    primal, dual = run_clarabel((quadratic, linear, A.tocsc(), b, cones), max_iter, tol)
    multipliers = np.zeros(len(risks.constant))
    with np.errstate(over="ignore", invalid="ignore"):
        multipliers[bound] = (dual[head] + dual[head + 1]) / s
    return primal[:n], multipliers


def run_clarabel(problem: tuple[Any, ...], max_iter: int, tol: float) -> tuple[Floats, Floats]:
    """Return CLARABEL's last iterate. Its status is not read: callers check the point itself."""
    _check_room(problem)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.direct_solve_method = "qdldl"
    settings.max_iter = min(max_iter, np.iinfo(np.uint32).max)
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tol
    raised: list[BaseException] = []
    watch = _watch_for_signals(raised)
    next(watch)
    try:
        solver = clarabel.DefaultSolver(*problem, settings)
        solver.set_termination_callback(watch.send)
        result = solver.solve()
        primal, dual = np.array(result.x, np.float64), np.array(result.z, np.float64)
    except BaseException as error:
        if not _comes_from_clarabel(error):
            raise
        primal, dual = np.full(len(problem[1]), np.nan), np.full(len(problem[3]), np.nan)
    if raised:
        raise raised[0]
    return primal, dual


def _comes_from_clarabel(error: BaseException) -> bool:
    """Whether this is a panic in Rust, whose class cannot be imported, or CLARABEL's own error.

    The latter is a bare ``Exception``. A signal handler may raise one too, but then the traceback
    goes on into the handler's frame.
    """
    if type(error).__name__ == "PanicException":
        return True
    return type(error) is Exception and not (error.__traceback__ and error.__traceback__.tb_next)


def _check_room(problem: tuple[Any, ...]) -> None:
    """Raise MemoryError here, because CLARABEL aborts the process when an allocation fails.

    The estimate is at least 1.3 times the peaks measured on leaf and simplex programs of 3 to 2,000
    environments. The last term is the fill of the factors.
    """
    quadratic, _, A, _, cones = problem
    n_coupled = sum(type(cone).__name__ != "ExponentialConeT" for cone in cones)
    n_bytes = 2**20 + 800 * sum(A.shape) + 200 * (A.nnz + quadratic.nnz) + 100 * n_coupled**2
    try:
        np.empty(n_bytes, np.uint8)
    except MemoryError:
        raise MemoryError(f"CLARABEL needs up to {n_bytes} bytes for this program.") from None


def _watch_for_signals(raised: list[BaseException]) -> Generator[bool, Any, None]:
    """Tell CLARABEL, at each step, whether a signal handler has raised, as that of Ctrl-C does.

    Handlers run when Python next resumes, which is in this callback, and CLARABEL prints and drops
    what a callback raises. A function would meet the signal on entry, before any ``try``; a
    generator resumes inside one.
    """
    while True:
        try:
            while True:
                yield bool(raised)
        except GeneratorExit:
            return
        except BaseException as error:
            raised.append(error)
