"""Iterative refinement by generalised conjugate residuals.

Plain refinement crawls where the regularisation is as large as a true pivot. A Krylov method
removes a few such directions in a few steps, and is no worse elsewhere. See Eisenstat, Elman and Schultz,
"Variational iterative methods for nonsymmetric systems of linear equations" (1983).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from ..backends.base import Backend, Solve
from ..backends.fusion import Scalar, Vec, fused, peak, total
from ..model.types import Namespace

_MOST_STEPS = 15
# Refinement stops once _PATIENCE steps together leave more than this share of the residual.
_SLOW, _PATIENCE = 0.9, 3
# No residual is asked to be smaller than this share of its right-hand side.
_LEAST_RESIDUAL = 1e-15


class _Pair(NamedTuple):
    """A vector, and its weighted image under the matrix."""

    vector: Vec
    image: Vec


@fused
def _residual(
    xp: Namespace, rhs: Vec, weights: Vec, diagonal: Vec, solution: Vec, direct: Vec, adjoint: Vec
) -> tuple[Vec, Vec, Scalar, Scalar]:
    scale = weights / (1 + _LEAST_RESIDUAL * xp.abs(rhs) * weights)
    residual = rhs - direct - adjoint - diagonal * solution
    weighted = residual * scale
    return residual, scale, peak(xp, xp.abs(weighted)), xp.sqrt(total(xp, weighted * weighted))


@fused
def _orthogonalize(xp: Namespace, new: _Pair, old: _Pair) -> _Pair:
    overlap = total(xp, new.image * old.image)
    return _Pair(new.vector - overlap * old.vector, new.image - overlap * old.image)


@fused
def _descend(
    xp: Namespace, solution: Vec, residual: Vec, scale: Vec, new: _Pair
) -> tuple[Vec, Vec, _Pair, Scalar, Scalar]:
    length = xp.sqrt(total(xp, new.image * new.image))
    inverse = xp.where(length > 0, 1 / length, 0.0)
    unit = _Pair(inverse * new.vector, inverse * new.image)
    step = inverse * total(xp, residual * scale * new.image)
    weighted = residual * scale - step * unit.image
    error = peak(xp, xp.abs(weighted))
    norm = xp.sqrt(total(xp, weighted * weighted))
    return solution + step * unit.vector, weighted / scale, unit, error, norm


class Refinement(NamedTuple):
    """The system (K + diag(diagonal)) u = rhs, where `products` sum to Ku and `solve` is an approximate inverse."""

    backend: Backend
    products: Callable[[Vec], tuple[Vec, Vec]]
    diagonal: Vec
    solve: Solve
    rhs: Vec
    weights: Vec

    def _measure(self, solution: Vec, diagonal: Vec) -> tuple[Vec, Vec, Scalar, Scalar]:
        return _residual(self.backend, self.rhs, self.weights, diagonal, solution, *self.products(solution))

    def error(self, solution: Vec, diagonal: Vec) -> float:
        """The largest weighted residual in the system with this diagonal."""
        _, _, error, _ = self._measure(solution, diagonal)
        return self.backend.read(error)[0]

    def refine(self, solution: Vec) -> tuple[Vec, float]:
        """A better solution, and its error."""
        backend = self.backend
        residual, scale, *sizes = self._measure(solution, self.diagonal)
        error, norm = backend.read(*sizes)
        norms = [norm]
        basis: list[_Pair] = []
        while error > 1 and len(basis) < _MOST_STEPS:
            correction = self.solve(residual)
            direct, adjoint = self.products(correction)
            new = _Pair(correction, (direct + adjoint + self.diagonal * correction) * scale)
            for old in basis:
                new = _orthogonalize(backend, new, old)
            solution, residual, new, *sizes = _descend(backend, solution, residual, scale, new)
            error, norm = backend.read(*sizes)
            basis.append(new)
            norms.append(norm)
            if len(basis) >= _PATIENCE and norm > _SLOW * norms[-1 - _PATIENCE]:
                break
        # The updated residual drifts from the true one when the factors are poor.
        return solution, self.error(solution, self.diagonal) if basis else error
