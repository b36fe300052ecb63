"""The saddle-point system with no factorisation: Jacobi-preconditioned CG on a Schur complement.

The recurrence is that of Hestenes and Stiefel, "Methods of conjugate gradients for solving linear systems" (1952).
"""

from __future__ import annotations

from collections.abc import Callable

from ..backends.base import Backend, Solve
from ..backends.fusion import Scalar, Vec, fused, total
from ..backends.matrix import Matrix
from ..model.ledger import Ledger
from ..model.types import Namespace
from .elimination import eliminate_rows, eliminate_variables

# Each run of CG shrinks the residual by this factor; refinement asks for another if that is too little.
_REDUCTION = 1e-3
_MOST_STEPS = 2000
# The block that is inverted gets at least this on its diagonal, or CG would crawl. Refinement takes it out again.
_LEAST_PIVOT = 1e-7


@fused
def _cg_step(
    xp: Namespace, jacobi: Vec, diagonal: Vec, solution: Vec, residual: Vec, search: Vec, image: Vec, product: Scalar
) -> tuple[Vec, Vec, Vec, Scalar]:
    image = image + diagonal * search
    curvature = total(xp, search * image)
    length = xp.where(curvature > 0, product / curvature, 0.0)
    residual = residual - length * image
    new_product = total(xp, residual * jacobi * residual)
    return solution + length * search, residual, jacobi * residual + new_product / product * search, new_product


class IterativeSchur:
    """With a diagonal H the variables are eliminated, and otherwise the rows."""

    solves_per_factorization = 0.0

    def __init__(
        self,
        H: Matrix,
        A: Matrix,
        ledger: Ledger,
        reduction: float = _REDUCTION,
        enough: float = 0.0,
        most_steps: int | None = None,
    ) -> None:
        """CG stops once the preconditioned residual has shrunk by `reduction`, or is as small as `enough`."""
        self._H, self._A, self._ledger = H, A, ledger
        self._reduction, self._enough, self._most_steps = reduction, enough, most_steps or _MOST_STEPS
        self._backend: Backend = H.backend
        self._squares = Matrix(A.host * A.host, H.backend)

    def factorize(self, diagonal: Vec) -> Solve:
        H, A, xp, n = self._H, self._A, self._backend.xp, self._A.shape[1]
        top, bottom = diagonal[:n], -diagonal[n:]
        if not A.shape[0]:
            return self._cg(H.__matmul__, top, H.diagonal)
        if H.is_diagonal:
            inverse = 1 / xp.maximum(H.diagonal + top, _LEAST_PIVOT)
            rows = self._cg(lambda w: A @ (inverse * (A.T @ w)), bottom, self._squares @ inverse)
            return eliminate_variables(xp, A, inverse, rows)
        weights = 1 / xp.maximum(bottom, _LEAST_PIVOT)
        columns = self._cg(lambda x: H @ x + A.T @ (weights * (A @ x)), top, H.diagonal + self._squares.T @ weights)
        return eliminate_rows(xp, A, weights, columns)

    def _cg(self, multiply: Callable[[Vec], Vec], added: Vec, own_diagonal: Vec) -> Solve:
        backend, xp = self._backend, self._backend.xp
        jacobi = 1 / (own_diagonal + added)

        def solve(residual: Vec) -> Vec:
            solution, search = xp.zeros_like(residual), jacobi * residual
            product = total(xp, residual * search)
            size = backend.read(product)[0]
            target = max(self._reduction**2 * size, self._enough**2)
            for _ in range(self._most_steps):
                if not size > target:
                    break
                self._ledger.count_cg()
                state = solution, residual, search, multiply(search), product
                solution, residual, search, product = _cg_step(backend, jacobi, added, *state)
                size = backend.read(product)[0]
            return solution

        return solve
