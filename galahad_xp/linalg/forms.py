"""Ways to factorise K + diag(d), where K = [H A'; A 0] and d is negative on the rows.

With H + diag(d) positive definite the matrix is quasi-definite, so LDL' exists in any order without pivoting:
Vanderbei, "Symmetric quasidefinite matrices" (1995).
"""

from __future__ import annotations

from typing import Protocol

from ..backends.base import Backend, Solve
from ..backends.host import patterns
from ..backends.matrix import Matrix
from ..model.memory import require_memory
from ..model.types import Array, Namespace, Vector
from .elimination import eliminate_rows, eliminate_variables

# On the diagonal, this takes an unknown out of the system without changing its pattern.
MASKED = 1e40
# A few times the rounding of float32, and a size whose square it still holds.
_FLOAT32_SHIFT, _FLOAT32_MOST = 1e-5, 1e18
# A solve is bound by memory, so an entry of a dense matrix takes as long as this many flops of its factorisation.
_SOLVE_FLOPS_PER_ENTRY = 20


class Form(Protocol):
    solves_per_factorization: float

    def factorize(self, diagonal: Array) -> Solve | None:
        """None on breakdown."""


class Float32:
    """Another form, built on matrices that factorise in float32, with a diagonal that float32 can bear."""

    def __init__(self, form: Form, row: Array, xp: Namespace) -> None:
        self._form, self._xp = form, xp
        self._shift = _FLOAT32_SHIFT * (1 - 2 * row)
        self.solves_per_factorization = form.solves_per_factorization

    def factorize(self, diagonal: Array) -> Solve | None:
        xp = self._xp
        clipped = xp.maximum(xp.minimum(diagonal + self._shift, _FLOAT32_MOST), -_FLOAT32_MOST)
        return self._form.factorize(clipped)


class SparseAugmented:
    """LDL' of the whole matrix. The ordering puts dense rows and columns last."""

    def __init__(self, H: Matrix, A: Matrix) -> None:
        self._backend = H.backend
        self._analyse(patterns.lower_triangle(H.host, A.host))

    def _analyse(self, lower: patterns.LowerTriangle) -> None:
        self._values = self._backend.upload(lower.data)
        self._ldl = self._backend.sparse_ldl(lower)
        self.solves_per_factorization = self._ldl.solves_per_factorization

    def factorize(self, diagonal: Array) -> Solve | None:
        return self._ldl.solve if self._ldl.factorize(self._values, diagonal) else None

    def negative_pivots(self) -> int:
        return self._ldl.negative_pivots()


class SparseSchur(SparseAugmented):
    """The normal equations: separable variables are eliminated first.

    Dense columns, and variables that H couples, stay beside the rows in a small augmented system.
    """

    def __init__(self, H: Matrix, A: Matrix, separable: Vector) -> None:
        backend = self._backend = H.backend
        pattern = patterns.schur_pattern(H.host, A.host, separable)
        self._kept, self._eliminated = backend.upload(pattern.kept), backend.upload(pattern.eliminated)
        self._coupling, self._products = Matrix(pattern.coupling, backend), Matrix(pattern.products, backend)
        self._curvature = backend.xp.take(H.diagonal, self._eliminated)
        self._analyse(pattern.lower)

    def factorize(self, diagonal: Array) -> Solve | None:
        backend, xp = self._backend, self._backend.xp
        inverse = 1 / (self._curvature + xp.take(diagonal, self._eliminated))
        if not self._ldl.factorize(self._values - self._products @ inverse, xp.take(diagonal, self._kept)):
            return None

        def solve(rhs: Array) -> Array:
            top = inverse * xp.take(rhs, self._eliminated)
            kept = self._ldl.solve(xp.take(rhs, self._kept) - self._coupling @ top)
            solution = xp.empty_like(rhs)
            backend.put(solution, self._kept, kept)
            backend.put(solution, self._eliminated, top - inverse * (self._coupling.T @ kept))
            return solution

        return solve


def _dense_ratio(backend: Backend, share: float, order: int) -> float:
    """The solves per factorisation of a dense form that takes this share of the order's cube."""
    return backend.solves_per_factorization(share * order**3, _SOLVE_FLOPS_PER_ENTRY * order**2)


def whole_dense(H: Matrix, A: Matrix) -> Array:
    require_memory(3 * 8 * sum(A.shape) ** 2, "The dense factor", available=H.backend.free_memory)
    return H.backend.whole_dense(H, A)


class DenseAugmented:
    """LU of the whole matrix with pivoting: the most stable form."""

    def __init__(self, H: Matrix, A: Matrix) -> None:
        self._backend = H.backend
        self._matrix = whole_dense(H, A)
        self.solves_per_factorization = _dense_ratio(H.backend, 2 / 3, sum(A.shape))

    def factorize(self, diagonal: Array) -> Solve | None:
        return self._backend.lu(self._matrix, diagonal)


class DenseColumnSchur:
    """Cholesky of the n by n Schur complement H + A'W^-1 A, left by eliminating the rows.

    If `rough`, H is convex and solves are refined in full, so the factor may leave out what the diagonal dwarfs.
    """

    def __init__(self, H: Matrix, A: Matrix, *, rough: bool = False) -> None:
        self._H, self._A, self._rough = H, A, rough
        self._kernel = H.backend.schur_kernel(H, A, keep_variables=True)
        self._room: list[Array] = []
        self.solves_per_factorization = _dense_ratio(H.backend, 1 / 3, A.shape[1])

    def factorize(self, diagonal: Array) -> Solve | None:
        if self._kernel:
            return self._kernel(diagonal)
        H, A, backend = self._H, self._A, self._H.backend
        n = A.shape[1]
        weights = -1 / diagonal[n:]
        inner = backend.cholesky_with_gram(H.dense, A.dense, weights, diagonal[:n], self._room, rough=self._rough)
        return None if inner is None else eliminate_rows(backend.xp, A, weights, inner)


class DenseRowSchur:
    """Cholesky of the m by m Schur complement W + A H^-1 A', for a diagonal H."""

    def __init__(self, H: Matrix, A: Matrix) -> None:
        self._H, self._A = H, A
        self._kernel = A.backend.schur_kernel(H, A, keep_variables=False)
        self.solves_per_factorization = _dense_ratio(H.backend, 2 / 3, A.shape[0])

    def factorize(self, diagonal: Array) -> Solve | None:
        if self._kernel:
            return self._kernel(diagonal)
        A, backend, n = self._A, self._A.backend, self._A.shape[1]
        inverse = 1 / (self._H.diagonal + diagonal[:n])
        inner = backend.cholesky(backend.gram(A.dense, inverse), -diagonal[n:])
        return None if inner is None else eliminate_variables(backend.xp, A, inverse, inner)
