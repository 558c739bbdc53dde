"""Linear leaves, by CLARABEL."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from maxrm._utils.types import Floats
from maxrm.engine.programs.certificate import ConvexProgram
from maxrm.engine.programs.cones import SquaredRisks, minimise_objective


@dataclass(frozen=True, eq=False)
class LinearProgram(ConvexProgram):
    """A program whose values are the leaves' coefficients in turn, each intercept first.

    Every risk includes ``penalty`` times the sum of all squared slopes.
    """

    leaf: NDArray[np.intp]  # by row, ascending
    env: NDArray[np.intp]
    weight: Floats
    terms: Floats  # by row: 1, then the covariates
    target: Floats
    penalty: float
    constant: Floats
    share: Floats
    rho: float

    @classmethod
    def read(cls, given: Mapping[str, Any]) -> "LinearProgram":
        """From what the engine hands over."""
        return cls(**{field.name: given[field.name] for field in fields(cls)})

    def misfit(self, value: Floats) -> Floats:
        squares = np.bincount(self.env, self.weight * self._errors(value) ** 2, len(self.share))
        return np.asarray(squares + self.penalty * np.sum(self._by_leaf(value)[:, 1:] ** 2))

    def leaf_values(self, mixture: Floats) -> Floats:
        mass, basis = mixture[self.env] * self.weight, self._basis(mixture)
        pull = self._sum_by_leaf(self.terms * (mass * self.target)[:, None])
        return np.asarray(
            np.einsum("tij,tj->ti", basis, np.einsum("tkj,tk->tj", basis, pull)).ravel()
        )

    def propose(self, max_iter: int, tol: float) -> tuple[Floats, Floats]:
        # The variables are moves from the pooled fit, in a basis in which the pooled risk grows by
        # their squared length.
        plain, basis = self.plain_values, self._basis(self.share)
        scale = np.sqrt(self.misfit(plain)[self.present].max())
        if scale == 0:
            return plain, self.share
        n_leaves, n_terms, _ = basis.shape
        root, present = np.sqrt(self.weight), np.flatnonzero(self.present)
        rows = _spread(
            np.einsum("ik,ikj->ij", root[:, None] * self.terms, basis[self.leaf]), self.leaf
        )
        slope_leaf = np.repeat(np.arange(n_leaves), n_terms - 1)
        slopes = _spread(
            np.sqrt(self.penalty) * basis[:, 1:].reshape(-1, n_terms), slope_leaf, n_leaves
        )
        slope_target = -np.sqrt(self.penalty) * self._by_leaf(plain)[:, 1:].ravel()
        risks = SquaredRisks(
            matrix=sparse.vstack([rows, *[slopes] * len(present)], "coo"),
            target=np.append(-root * self._errors(plain), np.tile(slope_target, len(present)))
            / scale,
            env=np.append(self.env, np.repeat(present, len(slope_leaf))),
            constant=self.relative_constant / scale**2,
            may_bind=self.present,
        )
        pooled = sparse.eye_array(len(plain), format="coo")
        move, multipliers = minimise_objective(risks, self.rho, pooled, max_iter=max_iter, tol=tol)
        return plain + scale * np.einsum(
            "tij,tj->ti", basis, self._by_leaf(move)
        ).ravel(), multipliers

    def _basis(self, mixture: Floats) -> Floats:
        """For each leaf, a B for which B B' is the inverse of its penalised moments."""
        weighted = self.terms * (mixture[self.env] * self.weight)[:, None]
        moments = np.stack(
            [self._sum_by_leaf(self.terms * column[:, None]) for column in weighted.T], 1
        )
        slopes = np.arange(1, self.terms.shape[1])
        moments[:, slopes, slopes] += self.penalty
        size = np.sqrt(np.einsum("tii->ti", moments))[:, :, None]
        eigenvalues, vectors = np.linalg.eigh(moments / size / size.transpose(0, 2, 1))
        return np.asarray(vectors / size / np.sqrt(np.maximum(eigenvalues, 1e-15))[:, None, :])

    def _errors(self, value: Floats) -> Floats:
        return np.asarray(
            np.sum(self.terms * self._by_leaf(value)[self.leaf], axis=1) - self.target
        )

    def _by_leaf(self, value: Floats) -> Floats:
        return value.reshape(-1, self.terms.shape[1])

    def _sum_by_leaf(self, by_row: Floats) -> Floats:
        return np.add.reduceat(by_row, np.flatnonzero(np.diff(self.leaf, prepend=-1)))


def _spread(rows: Floats, leaf: NDArray[np.intp], n_leaves: int | None = None) -> sparse.coo_array:
    """A matrix in which each row lies in the columns of its leaf."""
    n_rows, width = rows.shape
    places = np.repeat(np.arange(n_rows), width), (width * leaf[:, None] + np.arange(width)).ravel()
    return sparse.coo_array((rows.ravel(), places), (n_rows, width * (n_leaves or leaf[-1] + 1)))
