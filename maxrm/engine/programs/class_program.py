"""Leaves of class probabilities, by CLARABEL."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from maxrm._utils.types import Floats
from maxrm.engine.programs.cell_program import Program
from maxrm.engine.programs.certificate import ConvexProgram, Solution
from maxrm.engine.programs.cones import run_clarabel
from maxrm.engine.programs.socp import solve_socp

Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class ClassProgram(ConvexProgram):
    """A program whose values are probabilities: one for each class that a leaf holds, its slot."""

    leaf: Indices  # by slot
    slot: Indices  # by entry: the rows of one class and one environment in one leaf
    env: Indices  # by entry
    weight: Floats  # by entry
    constant: Floats
    share: Floats
    rho: float

    @classmethod
    def read(cls, given: Mapping[str, Any]) -> "ClassProgram":
        """From what the engine hands over."""
        n_labels, label, n_entries, env, weight = given["cells"]
        leaf = np.repeat(np.arange(len(n_labels)), n_labels)
        slot = np.repeat(np.arange(len(label)), n_entries)
        by_env = (given[name] for name in ("constant", "share", "rho"))
        return cls(leaf, slot, env.astype(np.intp), weight, *by_env)

    def leaf_values(self, mixture: Floats) -> Floats:
        return self.normalise(np.bincount(self.slot, mixture[self.env] * self.weight).astype(float))

    def normalise(self, value: Floats) -> Floats:
        value = np.maximum(value, np.finfo(float).tiny)
        return np.asarray(value / np.bincount(self.leaf, value)[self.leaf])

    def misfit(self, value: Floats) -> Floats:
        by_entry = self.weight * self.losses(value)[self.slot]
        return np.bincount(self.env, by_entry, len(self.share)).astype(float)

    def losses(self, value: Floats) -> Floats:
        """The loss of a row of each slot."""
        raise NotImplementedError


class BrierProgram(ClassProgram):
    """The Brier score. Each slot is a constant leaf that is fitted to its class's indicator."""

    def losses(self, value: Floats) -> Floats:
        return np.asarray(1 - 2 * value + np.bincount(self.leaf, value**2)[self.leaf])

    def propose(self, max_iter: int, tol: float) -> tuple[Floats, Floats]:
        n_slots, n_envs = len(self.leaf), len(self.share)
        own = sparse.csr_array((self.weight, (self.slot, self.env)), (n_slots, n_envs))
        in_leaf = sparse.csr_array((np.ones(n_slots), (np.arange(n_slots), self.leaf)))
        cells = sparse.csr_array(in_leaf @ (in_leaf.T @ own)).tocoo()
        slot, env = cells.row.astype(np.int64), cells.col.astype(np.intp)
        mean = np.asarray(own[slot, env]).ravel() / cells.data
        constant = self.constant + np.bincount(env, cells.data * mean * (1 - mean), n_envs)
        scalar = Program(n_slots, slot, env, cells.data, mean, constant, self.share, self.rho, 1, 1)
        found: Solution = solve_socp(scalar, max_iter=max_iter, tol=tol)
        return self.normalise(found.value), found.multipliers


class LogLossProgram(ClassProgram):
    """The log loss, with an exponential cone for each slot of a leaf that is not pure."""

    def losses(self, value: Floats) -> Floats:
        return -np.log(value)

    def propose(self, max_iter: int, tol: float) -> tuple[Floats, Floats]:
        # The variables are the probabilities p, bounds u >= -log p, and the worst risk z.
        is_open = np.bincount(self.leaf)[self.leaf] > 1
        n, present = np.count_nonzero(is_open), np.flatnonzero(self.present)
        value, multipliers = np.ones(len(self.leaf)), np.zeros(len(self.share))
        if n == 0 or self.rho == 0:
            return self.plain_values, multipliers
        shape = len(self.share), len(self.leaf)
        by_env = sparse.csr_array((self.weight, (self.env, self.slot)), shape)[present][:, is_open]
        leaf = np.unique(self.leaf[is_open], return_inverse=True)[1]
        sums = sparse.coo_array((np.ones(n), (leaf, np.arange(n))))
        first = 3 * np.arange(n)  # each cone is (-u, 1, p)
        p_part = sparse.coo_array((-np.ones(n), (first + 2, np.arange(n))), (3 * n, n))
        u_part = sparse.coo_array((np.ones(n), (first, np.arange(n))), (3 * n, n))
        z_part = sparse.coo_array(-np.ones((len(present), 1)))
        A = sparse.block_array([[None, by_env, z_part], [sums, None, None], [p_part, u_part, None]])
        b = [-self.relative_constant[present], np.ones(sums.shape[0]), np.tile([0.0, 1.0, 0.0], n)]
        cones = [clarabel.NonnegativeConeT(len(present)), clarabel.ZeroConeT(sums.shape[0])]
        cones += [clarabel.ExponentialConeT()] * n
        cost = [np.zeros(n), (1 - self.rho) * (by_env.T @ self.share[present]), [self.rho]]
        no_squares = sparse.csc_array((2 * n + 1, 2 * n + 1))
        problem = no_squares, np.concatenate(cost), A.tocsc(), np.concatenate(b), cones
        primal, dual = run_clarabel(problem, max_iter, tol)
        value[is_open], multipliers[present] = primal[:n], dual[: len(present)]
        return self.normalise(value), multipliers
