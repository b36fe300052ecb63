"""Factorise the saddle-point systems of a whole batch at once, by eliminating the rows as `elimination` does."""

from __future__ import annotations

from functools import partial

from ..backends.base import Backend, Solve
from ..backends.fusion import Vec
from ..backends.matrix import Stack
from ..backends.stacks import StackedQP
from ..model.options import EIGENVALUE_ROUNDING
from ..model.types import Mask
from .elimination import eliminate_rows

# Rows get at least this on the diagonal, and the complement this share of its own, so that Cholesky
# goes through. Refinement takes both out again.
_LEAST_PIVOT, _SHIFT = 1e-8, 1e-15


class StackedSchur:
    """Cholesky of H + A'W^-1 A. A member whose factorisation fails spoils only its own solution."""

    solves_per_factorization = 0.0

    def __init__(self, qp: StackedQP) -> None:
        self._qp = qp

    def factorize(self, diagonal: Vec) -> Solve:
        H, A, n, backend = self._qp.H, self._qp.A, self._qp.n, self._qp.backend
        xp = backend.xp
        weights = 1 / xp.maximum(-diagonal[:, n:], _LEAST_PIVOT)
        matrix = H.array + (A.array.mT * weights[:, None, :]) @ A.array
        factors = backend.cholesky_members(matrix + backend.identity(n) * (diagonal[:, None, :n] + _SHIFT * matrix))
        return eliminate_rows(xp, A, weights, partial(backend.solve_members, factors))


def semidefinite_members(backend: Backend, H: Stack) -> Mask:
    """A GPU's batched Cholesky fails in silence, so each factor is multiplied out again."""
    xp, identity = backend.xp, backend.identity(H.shape[-1])
    sizes = xp.sum(xp.abs(H.array), axis=-1, keepdims=True)
    shifted = H.array + identity * xp.where(sizes == 0, 1.0, EIGENVALUE_ROUNDING * H.array)
    factors = backend.cholesky_members(shifted)
    diagonal = xp.sum(shifted * identity, axis=-1, keepdims=True)
    return xp.all((factors @ factors.mT - shifted) ** 2 < EIGENVALUE_ROUNDING**2 * diagonal * diagonal.mT, axis=(1, 2))
