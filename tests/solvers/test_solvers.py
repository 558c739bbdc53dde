import gc
import signal
from dataclasses import replace
from types import SimpleNamespace

import clarabel
import numpy as np
import pytest
from breaking import make_clarabel_panic, make_clarabel_raise
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq, minimize

from maxrm.engine.programs import dispatch
from maxrm.engine.programs.cell_program import Program
from maxrm.engine.programs.certificate import Solution
from maxrm.engine.programs.dispatch import GAP_TOLERANCE, check_solver_options, solve_program

RHO = 1 - 1e-6
SOLVERS = ["auto", "clarabel", "extragradient", "bcd"]


class Rows:
    """A random tree's rows, with references that work on them and never on cells."""

    def __init__(self, seed, n_envs, n_leaves, rho=RHO, nrw=False):
        rng = np.random.default_rng(seed)
        n = 3 * max(n_envs, n_leaves) + 10
        self.env, self.leaf = np.arange(n) % n_envs, rng.permutation(n) % n_leaves
        self.y = 1.5 * rng.normal(size=(n_leaves, n_envs))[self.leaf, self.env] + rng.normal(size=n)
        self.average = np.eye(n_envs)[self.env].T / np.bincount(self.env)[:, None]
        self.indicator = np.eye(n_leaves)[self.leaf]
        self.offset = nrw * self.average @ self.y**2
        self.share, self.rho = np.bincount(self.env) / n, rho
        self.means = np.bincount(self.leaf, self.y) / np.bincount(self.leaf)
        self.unit = self.y.std()

    def risks(self, value):
        risks = self.average @ (self.y - value[self.leaf]) ** 2 - self.offset
        return self.rho * risks + (1 - self.rho) * self.share @ risks

    def gradients(self, value):
        gradients = self.average * 2 * (value[self.leaf] - self.y) @ self.indicator
        return self.rho * gradients + (1 - self.rho) * self.share @ gradients

    def optimum(self, start, free):
        """Minimise over the leaves ``free`` with SLSQP."""

        def values(x):
            value = start.copy()
            value[free] = x[:-1]
            return value

        x = np.append(start[free], self.risks(start).max())
        bound = {
            "type": "ineq",
            "fun": lambda x: x[-1] - self.risks(values(x)),
            "jac": lambda x: np.c_[-self.gradients(values(x))[:, free], np.ones(len(self.share))],
        }
        last = np.eye(len(x))[-1]
        options = {"ftol": 1e-14, "maxiter": 500}
        found = minimize(
            lambda x: (x[-1], last.copy()), x, jac=True, constraints=bound, options=options
        )
        return values(found.x)

    def program(self):
        y, n_envs = (self.y - self.means[self.leaf]) / self.unit, len(self.share)
        cells, cell, count = np.unique(self.leaf * n_envs + self.env, False, True, True)
        leaf, env = np.divmod(cells, n_envs)
        mean = np.bincount(cell, y) / count
        constant = self.average @ (y - mean[cell]) ** 2 - self.offset / self.unit**2
        weight = count / np.bincount(self.env)[env]
        statistics = (leaf, env.astype(np.int32), weight, mean, constant, self.share)
        return Program(len(self.means), *statistics, self.rho, self.unit, 1.0)

    def in_y(self, solution):
        return self.means + self.unit * solution.value


def solve(solver, program, start=None, **options):
    return solve_program(solver, check_solver_options(solver, options), program, start)


def small_program(leaf, env, weight, mean, constant, share, rho=RHO):
    floats = (np.array(column, float) for column in (weight, mean, constant, share))
    return Program(max(leaf) + 1, np.array(leaf), np.array(env, np.int32), *floats, rho, 1.0, 1.0)


@pytest.mark.parametrize("nrw", [False, True])
@pytest.mark.parametrize("rho", [RHO, 0.5, 0.0])
@pytest.mark.parametrize(("n_envs", "n_leaves"), [(1, 4), (2, 1), (3, 20), (25, 12), (200, 6)])
def test_clarabel_reaches_the_row_level_optimum(n_envs, n_leaves, rho, nrw):
    rows = Rows(n_envs, n_envs, n_leaves, rho, nrw)
    program = rows.program()
    solution = solve("clarabel", program)
    optimum = rows.risks(rows.optimum(rows.means, slice(None))).max() / rows.unit**2
    assert rows.risks(rows.in_y(solution)).max() / rows.unit**2 == pytest.approx(optimum, abs=1e-7)
    assert program.objective(solution.value) == pytest.approx(optimum, abs=1e-7)
    assert 0 <= solution.gap < 1e-7


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_gap_is_true(solver):
    rows = Rows(0, 4, 40, rho=0.8)
    program = rows.program()
    solution = solve(solver, program)
    assert solution.multipliers.min() >= 0
    assert solution.multipliers.sum() == pytest.approx(1)
    weight = (0.8 * solution.multipliers + 0.2 * rows.share) @ rows.average
    best = np.bincount(rows.leaf, weight * rows.y) / np.bincount(rows.leaf, weight)
    bound = solution.multipliers @ rows.risks(best) / rows.unit**2
    assert program.lower_bound(solution.multipliers) == pytest.approx(bound, abs=1e-13)
    reached = rows.risks(rows.in_y(solution)).max() / rows.unit**2
    assert solution.gap == pytest.approx(reached - bound, abs=1e-13)


def test_known_optimum_with_duplicate_absent_and_hopeless_environments():
    # Environments 0 and 1 coincide and pull leaf 0 against 2; 3 cannot bind; 4 takes no part.
    share = [0.25, 0.25, 0.25, 0.25, 0]
    constant = np.array([0, 0, 0, -1e9, 1e9])
    program = small_program([0, 0, 0, 1], [0, 1, 2, 3], [1] * 4, [-1, -1, 1, 5], constant, share)
    for shift in (0, 1e9):
        solution = solve("clarabel", replace(program, constant=constant + shift))
        assert_allclose(solution.value, [0, 5], atol=1e-6)
        assert_allclose(solution.multipliers[2], 0.5, atol=1e-4)
        assert solution.multipliers[3:].tolist() == [0, 0]
        assert 0 <= solution.gap < GAP_TOLERANCE


@pytest.mark.parametrize("solver", SOLVERS)
def test_constant_response(solver):
    program = small_program([0, 0], [0, 1], [1, 1], [0, 0], [0, 0], [0.5, 0.5])
    solution = solve(solver, replace(program, variance=0.0))
    assert (solution.value.tolist(), solution.gap) == ([0], 0)


def project(point):
    shift = brentq(lambda t: np.maximum(point - t, 0).sum() - 1, point.min() - 1, point.max())
    return np.maximum(point - shift, 0)


@pytest.mark.parametrize("rho", [RHO, 0.6])
@pytest.mark.parametrize(
    "options", [{}, {"step_size": 0.5, "dual_step_size": 0.02, "tol": 1e-5}, {"scale_steps": True}]
)
def test_extragradient_is_algorithm_1(options, rho):
    rows = Rows(1, 3, 8, rho)
    primal, dual = options.get("step_size", 0.1), options.get("dual_step_size", 0.1)
    if options.get("scale_steps"):
        primal /= np.bincount(rows.leaf) / len(rows.leaf)
    value, q, least, stalled = rows.means, np.full(3, 1 / 3), np.inf, 0
    for _ in range(100):
        half, q_half = (
            value - primal * (q @ rows.gradients(value)),
            project(q + dual * rows.risks(value)),
        )
        value = value - primal * (q_half @ rows.gradients(half))
        q = project(q + dual * rows.risks(half))
        stalled += 1
        if rows.risks(value).max() < least - options.get("tol", 1e-3):
            best, least, stalled = value, rows.risks(value).max(), 0
        if stalled >= 5:
            break
    assert least < rows.risks(rows.means).max()
    assert_allclose(rows.in_y(solve("extragradient", rows.program(), **options)), best, atol=1e-9)


@pytest.mark.parametrize(("options", "rho"), [({}, 0.9), ({"block_size": 7, "patience": 3}, 0.5)])
def test_bcd_is_algorithm_2(options, rho):
    rows = Rows(1, 3, 33, rho)
    size = options.get("block_size", 15)
    value, least, stalled = rows.means, np.inf, 0
    for iteration in range(100):
        first = iteration % -(-33 // size) * size
        value = rows.optimum(value, slice(first, first + size))
        reached = rows.risks(value).max()
        stalled = stalled + 1 if abs(reached - least) < 1e-3 else 0
        least = min(least, reached)
        if stalled >= options.get("patience", 1):
            break
    assert iteration >= 2  # The descent stalls once all risks tie; here that takes two blocks.
    assert_allclose(rows.in_y(solve("bcd", rows.program(), **options)), value, atol=1e-3)


@pytest.mark.parametrize("unit", [1e-200, 1.0, 1e8, 1e200])
@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("extragradient", {}),
        ("extragradient", {"step_size": 1e3, "patience": 100}),
        ("extragradient", {"step_size": 1e300}),
        ("extragradient", {"max_iter": 0}),
        ("bcd", {"max_iter": 2}),
        ("clarabel", {"max_iter": 1}),
    ],
)
def test_never_worse_than_the_plain_means(solver, options, unit):
    rows = Rows(3, 3, 8)
    solution = solve(solver, replace(rows.program(), unit=unit), **options)
    assert rows.risks(rows.in_y(solution)).max() <= rows.risks(rows.means).max() + 1e-12
    assert 0 <= solution.gap < np.inf


@pytest.fixture(params=[np.nan, 1e300, -3.0, make_clarabel_raise, make_clarabel_panic])
def broken_clarabel(request, monkeypatch):
    if callable(request.param):
        return request.param(monkeypatch)

    def solver(P, q, A, b, cones, settings):
        result = SimpleNamespace(x=[request.param] * len(q), z=[request.param] * len(b))
        return SimpleNamespace(solve=lambda: result, set_termination_callback=lambda _: None)

    monkeypatch.setattr(clarabel, "DefaultSolver", solver)


def test_auto_stops_when_clarabel_closes_the_gap(monkeypatch):
    monkeypatch.delattr(dispatch, "solve_extragradient")
    start = Solution(np.full(8, np.nan), np.full(3, np.nan), np.nan)
    assert solve("auto", Rows(4, 3, 8).program(), start).gap <= GAP_TOLERANCE


def test_garbage_from_clarabel_gives_the_plain_means(broken_clarabel):
    rows = Rows(4, 3, 8)
    solution = solve("clarabel", rows.program())
    assert_allclose(rows.in_y(solution), rows.means, atol=1e-12)
    optimum = rows.risks(rows.optimum(rows.means, slice(None))).max()
    assert solution.gap * rows.unit**2 >= rows.risks(rows.means).max() - optimum > 0.01


def test_auto_falls_back_on_extragradient_at_any_scale(broken_clarabel):
    program = Rows(4, 3, 8).program()
    start = solve("extragradient", program, max_iter=3)
    solution = solve("auto", program, start)
    assert solution.gap < start.gap / 100
    assert_array_equal(solve("auto", replace(program, unit=2.0**27), start).value, solution.value)


RAISED_BY_HANDLERS = [KeyboardInterrupt, SystemExit, TimeoutError, Exception]


@pytest.mark.parametrize("kind", RAISED_BY_HANDLERS)
def test_what_a_signal_handler_raises_stops_clarabel(monkeypatch, kind):
    real, steps = clarabel.DefaultSolver, []

    def solver(*problem):
        inner = real(*problem)

        def set_callback(callback):
            # A signal that arrives in native code is raised where Python next resumes.
            inner.set_termination_callback(
                lambda info: steps.append(info) or callback.__self__.throw(kind("signal"))
            )

        return SimpleNamespace(solve=inner.solve, set_termination_callback=set_callback)

    monkeypatch.setattr(clarabel, "DefaultSolver", solver)
    with pytest.raises(kind, match="signal"):
        solve("clarabel", Rows(4, 3, 8).program())
    assert len(steps) == 1


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="Windows has no timers that signal")
@pytest.mark.parametrize("kind", RAISED_BY_HANDLERS)
def test_no_alarm_is_lost_whenever_it_comes(kind, capfd):
    program, rang = Rows(4, 20, 60).program(), []

    def ring(*_):
        rang.append(True)
        raise kind("alarm")

    previous = signal.signal(signal.SIGALRM, ring)
    gc.disable()  # Python drops what is raised in the collector's callbacks, and hypothesis has one
    try:
        for delay in np.linspace(0.001, 0.02, 12):
            with pytest.raises(kind, match="alarm"):
                signal.setitimer(signal.ITIMER_REAL, delay)
                while not rang:
                    solve("clarabel", program)
            rang.clear()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
        gc.enable()
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("kind", RAISED_BY_HANDLERS)
def test_an_error_from_python_is_not_taken_for_a_failed_solve(monkeypatch, kind):
    def interrupted(*problem):
        raise kind("not CLARABEL's")

    monkeypatch.setattr(clarabel, "DefaultSolver", interrupted)
    with pytest.raises(kind, match="not CLARABEL's"):
        solve("auto", Rows(4, 3, 8).program())


@pytest.mark.parametrize("solver", SOLVERS)
def test_checked_options_pass_again(solver):
    options = check_solver_options(solver, {"max_iter": np.int64(7)})
    assert options == check_solver_options(solver, None) | {"max_iter": 7}
    assert check_solver_options(solver, options) == options


@pytest.mark.parametrize(
    ("solver", "name", "value"),
    [
        ("auto", "tol", 1e-3),
        ("auto", "max_iter", -1),
        ("auto", "max_iter", True),
        ("clarabel", "tol", np.nan),
        ("bcd", "step_size", 0.1),
        ("bcd", "block_size", 1.5),
        ("extragradient", "patience", 0),
        ("extragradient", "step_size", 0),
        ("extragradient", "scale_steps", 1),
        ("extragradient", "dual_step_size", "big"),
    ],
)
def test_bad_options_name_the_solver_and_the_option(solver, name, value):
    with pytest.raises(ValueError, match=f"(?=.*'{solver}')(?=.*'{name}')"):
        check_solver_options(solver, {name: value})
