"""Find the equalities that follow from the others, or that contradict them."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from .._native import kernels
from ..backends.host import patterns, rank
from ..backends.host.ldl.numeric import HostLDL
from ..model.options import Options
from ..model.problem import QP
from ..model.types import Vector
from .matrices import part_of
from .presolve import Reduction

# A row is suspected below this pivot, and dependent if it is this nearly orthogonal to the others' null space.
_LEAST_PIVOT, _ORTHOGONAL = 1e-10, 1e-11
_SHIFT, _REFINEMENTS = 1e-10, 5
# With this many variables for each equality, their Gram matrix costs next to nothing beside a solve.
_VARIABLES_PER_EQUALITY = 50
_MOST_EQUALITIES = 100


def contradiction_among_few_equalities(qp: QP, options: Options) -> Vector | None:
    """Row multipliers under which the equalities cancel but their values do not, if it is cheap to look for them.

    An interior-point method is slow to find these, since such rows leave its linear systems with no solution.
    """
    n = qp.n
    most = min(n // _VARIABLES_PER_EQUALITY, _MOST_EQUALITIES)
    if most < 2 or qp.is_on_a_gpu():
        return None
    is_equality = qp.lower[n:] == qp.upper[n:]
    (rows,) = is_equality.nonzero()
    if not 2 <= rows.size <= most:
        return None
    equalities = part_of(qp.A, is_equality, None)
    gram = equalities @ equalities.T if isinstance(equalities, np.ndarray) else kernels.gram_of_rows(equalities)
    if kernels.dense_cholesky(gram, -_LEAST_PIVOT * gram.diagonal()) is not None:  # then no eigenvalue is so small
        return None
    lengths = np.sqrt(gram.diagonal())
    if not (lengths.min() > 0 and lengths.max() < np.inf):
        return None
    eigenvalues, eigenvectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
    cancelling = eigenvectors[:, eigenvalues < _LEAST_PIVOT] / lengths[:, None]
    values = qp.lower[n + rows]
    y = cancelling @ (values @ cancelling)
    allowed = options.tol_abs + options.tol_rel * np.abs(values)
    return np.bincount(rows, y, qp.m) if y @ values > np.abs(y) @ allowed else None


class DependentEqualities(Reduction):
    """`least_pivot` is the smallest that was not taken for 0."""

    least_pivot = 0.0

    def _tighten(self, lower: Vector, upper: Vector, allowed: Vector) -> None:
        n = self._original.n
        rows = np.flatnonzero(lower[n:] == upper[n:])
        pivots = rank.pivots(self._A[rows])
        suspect = pivots < _LEAST_PIVOT
        if suspect.all():
            return
        self.least_pivot = float(pivots[~suspect].min())
        if not suspect.any():
            return
        lengths = np.sqrt((self._A * self._A).sum(axis=1))[rows]
        unit, values = sp.csr_array(sp.diags_array(1 / lengths) @ self._A[rows]), lower[n + rows] / lengths
        self._factorize(unit[~suspect].sorted_indices())
        nowhere = np.zeros(self._basis.shape[0])
        null = self._solve(np.random.default_rng(0).normal(size=n), nowhere)[:n]
        dependent = suspect & (np.abs(unit @ null) <= _ORTHOGONAL)
        miss = dependent * (values - unit @ self._solve(np.zeros(n), values[~suspect])[:n])
        consistent = np.abs(miss) * lengths <= allowed[n + rows]
        if not consistent.all():
            weights = np.sign(miss) * (np.arange(rows.size) == np.abs(miss * ~consistent).argmax())
            weights[~suspect] = -self._solve(unit.T @ weights, nowhere)[n:]
            self.farkas = np.bincount(rows, weights / lengths, self._original.m)
        lower[n + rows[dependent & consistent]], upper[n + rows[dependent & consistent]] = -np.inf, np.inf

    def _factorize(self, basis: sp.csr_array) -> None:
        n, self._basis = self._original.n, basis
        lower = patterns.lower_triangle(sp.eye_array(n), basis)
        lower.data[patterns.diagonal_slots(lower)[n:]] = -_SHIFT
        self._factors = HostLDL(lower)
        self._factors.factorize(lower.data)

    def _solve(self, top: Vector, bottom: Vector) -> Vector:
        """(x, w) with x + A'w = top and Ax = bottom, for the independent rows A."""
        n, solution = top.size, np.zeros(top.size + bottom.size)
        for _ in range(_REFINEMENTS):
            x, w = solution[:n], solution[n:]
            solution += self._factors.solve(np.concatenate([top - x - self._basis.T @ w, bottom - self._basis @ x]))
        return solution
