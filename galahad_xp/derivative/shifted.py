"""The least-norm solution of a sparse system [H A'; A 0], which may be singular, on the host.

Its matrix K is factorised with a small shift D on its diagonal, which makes it regular. Iterative refinement
takes the shift out again. Repeating v <- (K + D)^-1 Dv leaves only the part of v in K's null space. With that part
taken from the right-hand side and from the solution, the answer is the one of least norm.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ..backends.host import patterns
from ..backends.host.ldl.numeric import HostLDL
from ..backends.host.sparse_lu import PivotedLU
from ..model.arrays import largest
from ..model.problem import QP
from ..model.types import Vector
from ..transforms.units import natural_units
from .systems import RANK_TOLERANCE

# LDL' without pivoting needs a shift of about the root of the rounding error.
_LDL_SHIFT = 1e-8
# K squares the small singular values of A. A smaller H brings them back into view, and hides its own instead.
_SMALL_OBJECTIVE = 1e-6
# Iterations aim at the first relative error, and count as converged at the second.
_ROUNDING, _SETTLED = 1e-15, 1e-14
_MOST_STEPS = 30
# Each round finds the part in the null space to a share of rounding / shift.
_MOST_ROUNDS = 6


def solve_least_norm(H: sp.csr_array, A: sp.csr_array, rhs: Vector) -> Vector:
    """Each way is tried only if the one before could not tell the rank."""
    if not np.isfinite(rhs).all():
        return np.full(rhs.size, np.nan)
    n, unbounded = H.shape[0], np.full(rhs.size, np.inf)
    terms, objective, _ = natural_units(QP(H, np.zeros(n), A, -unbounded, unbounded, 0.0))
    attempts = []
    for pivoting, weight in ((False, 1.0), (True, 1.0), (True, _SMALL_OBJECTIVE)):
        root = np.sqrt(weight / objective)
        units = np.concatenate([terms[:n] * root, 1 / (terms[n:] * root)])
        system = _ShiftedSystem.factorized(H, A, units, pivoting=pivoting)
        solution, error = system.least_norm(units * rhs) if system else (np.full(rhs.size, np.nan), np.inf)
        if error <= _SETTLED:
            return units * solution
        attempts.append((error, units * solution))
    message = "the active system is too close to singular for its rank to be told, so the gradients may be inaccurate"
    warnings.warn(message, RuntimeWarning, stacklevel=2)
    return min(attempts, key=lambda attempt: attempt[0])[1]


class _ShiftedSystem:
    def __init__(self, K: sp.csr_array, shift: Vector, solve: Callable[[Vector], Vector]) -> None:
        self._K, self._shift, self._solve = K, shift, solve
        self._sizes = abs(K)

    @classmethod
    def factorized(cls, H: sp.csr_array, A: sp.csr_array, units: Vector, *, pivoting: bool) -> _ShiftedSystem | None:
        K, rows, columns = patterns.whole_matrix(H, A)
        K.data *= units[rows] * units[columns]
        shift = np.where(np.arange(units.size) < H.shape[0], 1, -1) * (RANK_TOLERANCE if pivoting else _LDL_SHIFT)
        if pivoting:
            lu = PivotedLU(K)
            return cls(K, shift, lu.solve) if lu.factorize(K.data + (rows == columns) * shift[rows]) else None
        lower = patterns.lower_triangle(K)
        ldl = HostLDL(lower)
        return cls(K, shift, ldl.solve) if ldl.factorize(lower.data, shift) else None

    def least_norm(self, rhs: Vector) -> tuple[Vector, float]:
        """The solution, and about the relative change in K that would make it exact."""
        consistent, rhs_error = self._without_null_part(rhs)
        solution, residual_error = self._refined(consistent)
        solution, solution_error = self._without_null_part(solution)
        return solution, float(np.nan_to_num(np.max([rhs_error, residual_error, solution_error]), nan=np.inf))

    def _refined(self, rhs: Vector) -> tuple[Vector, float]:
        solution = self._solve(rhs)
        for _ in range(_MOST_STEPS):
            residual = rhs - self._K @ solution
            error = largest(residual) / (largest(rhs) + self._size_of_terms(solution) or 1.0)
            solution += self._solve(residual)
            if not error > _ROUNDING:
                break
        return solution, error

    def _without_null_part(self, vector: Vector) -> tuple[Vector, float]:
        negligible, worst = _ROUNDING * largest(vector), 0.0
        for _ in range(_MOST_ROUNDS):
            part, error = self._null_part(vector, negligible)
            if part is None:
                break
            vector, worst = vector - part, max(worst, error)
            if not error <= _SETTLED:
                return vector, error
        return vector, worst

    def _null_part(self, vector: Vector, negligible: float) -> tuple[Vector | None, float]:
        """It is None if it is negligible. Beside it is how far K is from mapping it to 0."""
        for _ in range(_MOST_STEPS):
            vector = self._solve(self._shift * vector)
            size = largest(vector)
            if size <= negligible:
                return None, 0.0
            error = largest(self._K @ vector) / max(size, self._size_of_terms(vector))
            if not error > _ROUNDING:
                break
        return vector, error

    def _size_of_terms(self, vector: Vector) -> float:
        """What the rounding of K @ vector is a share of."""
        return largest(self._sizes @ np.abs(vector))
