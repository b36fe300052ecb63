"""Decide whether a symmetric matrix is positive semidefinite or definite, and solve with one that is.

The tests are diagonal dominance (Gershgorin's theorem), then the signs of the pivots (Sylvester's law of inertia).
"""

from __future__ import annotations

from itertools import islice

from ..backends.base import Solve
from ..backends.host import patterns
from ..backends.host.tridiagonal import tridiagonal_trust_region
from ..backends.matrix import Matrix
from ..model.types import Array
from .errors import FactorizationError
from .lanczos import lanczos_steps

# A negative eigenvalue below this share of the diagonal beside it is the rounding of the data.
EIGENVALUE_ROUNDING = 1e-10
# An eigenvalue below this share of the diagonal is 0.
_SINGULAR = 1e-12
_LANCZOS_STEPS = 100
# With a unit diagonal, a Lanczos residual this small means that the Krylov space is used up.
_EXHAUSTED = 1e-10
# Dense Cholesky beats a sparse analysis on this many coupled variables, or if one entry in this many is filled.
_SMALL_BLOCK, _DENSE_ONE_IN = 300, 20


def is_definite(H: Matrix) -> bool:
    return bool((H.host.diagonal() > 0).all()) and is_semidefinite(H, -_SINGULAR)


def is_semidefinite(H: Matrix, shift: float = EIGENVALUE_ROUNDING) -> bool:
    """Whether H + shift * diag(H) is positive definite on the variables that H involves."""
    if H.is_operator:
        return _shows_no_negative_curvature(H, shift)
    try:
        return _has_cholesky_factor(H, shift)
    except MemoryError:
        return _shows_no_negative_curvature(H, shift)


def _shows_no_negative_curvature(H: Matrix, shift: float) -> bool:
    """Lanczos from a random vector. It is all that can be done without factors, and is no proof."""
    backend, xp, n = H.backend, H.backend.xp, H.shape[0]
    scale = 1 / xp.sqrt(xp.maximum(H.diagonal, EIGENVALUE_ROUNDING))

    def multiply(vector: Array) -> Array:
        return scale * (H @ (scale * vector))

    def unpreconditioned(residual: Array) -> tuple[Array, Array]:
        return residual, residual

    start = unpreconditioned(backend.random(n, 0) - 0.5)
    diagonal: list[float] = []
    off_diagonal: list[float] = []
    for step in islice(lanczos_steps(backend, multiply, unpreconditioned, start), min(_LANCZOS_STEPS, n)):
        diagonal.append(step.diagonal)
        off_diagonal.append(step.off_diagonal)
        if not step.off_diagonal > _EXHAUSTED:
            break
    _, _, least_eigenvalue = tridiagonal_trust_region(diagonal, off_diagonal[:-1], 1.0, 1.0)
    return least_eigenvalue >= -max(shift, EIGENVALUE_ROUNDING) * max(1.0, *diagonal)


def _has_cholesky_factor(H: Matrix, shift: float) -> bool:
    backend = H.backend
    diagonal, others = patterns.diagonal_and_rest(H.host)
    if ((diagonal <= 0) & ((diagonal < 0) | (others > 0))).any():
        return False
    if (others <= (1 + shift) * diagonal).all():
        return True
    added = shift * diagonal + (diagonal == 0)
    if not H.is_sparse:
        return backend.cholesky(H.dense, backend.upload(added)) is not None
    coupled = others > 0
    if coupled.sum() ** 2 <= _SMALL_BLOCK**2 + _DENSE_ONE_IN * H.nnz:
        block = patterns.dense_block(H.host, coupled)
        return backend.cholesky(backend.upload(block), backend.upload(added[coupled])) is not None
    lower = patterns.lower_triangle(H.host, H.host[:0])
    lower.data[patterns.diagonal_slots(lower)] += added
    ldl = backend.sparse_ldl(lower)
    return ldl.factorize(backend.upload(lower.data)) and ldl.negative_pivots() == 0


def definite_solver(H: Matrix) -> Solve:
    """Multiply by the inverse of a positive definite H."""
    backend = H.backend
    if H.is_diagonal:
        return lambda rhs: rhs / H.diagonal
    solve: Solve | None
    if H.is_sparse:
        lower = patterns.lower_triangle(H.host, H.host[:0])
        ldl = backend.sparse_ldl(lower)
        solve = ldl.solve if ldl.factorize(backend.upload(lower.data)) else None
    else:
        solve = backend.cholesky(H.dense, 0 * H.diagonal)
    if solve is None:
        raise FactorizationError
    return solve
