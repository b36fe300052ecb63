"""Iterative refinement by generalised conjugate residuals.

Plain refinement crawls where the regularisation is as large as a true pivot. A Krylov method
removes a few such directions in a few steps, and is no worse elsewhere. See Eisenstat, Elman and Schultz,
"Variational iterative methods for nonsymmetric systems of linear equations" (1983).
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ..backends.base import Backend, Products, Solve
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


def _scale(xp: Namespace, rhs: Vec, weights: Vec) -> Vec:
    return weights / (1 + _LEAST_RESIDUAL * xp.abs(rhs) * weights)


@fused
def _error(xp: Namespace, rhs: Vec, weights: Vec, diagonal: Vec, solution: Vec, direct: Vec, adjoint: Vec) -> Scalar:
    return peak(xp, xp.abs((rhs - direct - adjoint - diagonal * solution) * _scale(xp, rhs, weights)))


@fused
def _residual(
    xp: Namespace, rhs: Vec, weights: Vec, diagonal: Vec, solution: Vec, direct: Vec, adjoint: Vec
) -> tuple[Vec, Vec, Scalar]:
    scale = _scale(xp, rhs, weights)
    residual = rhs - direct - adjoint - diagonal * solution
    weighted = residual * scale
    return residual, scale, xp.sqrt(total(xp, weighted * weighted))


@fused
def _image(_xp: Namespace, scale: Vec, diagonal: Vec, vector: Vec, direct: Vec, adjoint: Vec) -> Vec:
    return (direct + adjoint + diagonal * vector) * scale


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


class Refinement:
    """Solves (K + diag(diagonal)) u = rhs, where `products` sum to Ku and `solve` is an approximate inverse."""

    def __init__(self, backend: Backend, products: Products, diagonal: Vec, solve: Solve) -> None:
        self._backend = backend
        self._products = products
        self.diagonal = diagonal
        self.solve = solve
        self.first_error = math.inf  # of the last solution, before it was refined
        self.solves = 1  # that it took

    def error(self, rhs: Vec, weights: Vec, solution: Vec, diagonal: Vec) -> float:
        """The largest weighted residual in the system with this diagonal."""
        return self._backend.read(_error(self._backend, rhs, weights, diagonal, solution, *self._products(solution)))[0]

    def refined(self, rhs: Vec, weights: Vec) -> tuple[Vec, float]:
        """A solution, and its error."""
        backend, solution = self._backend, self.solve(rhs)
        direct, adjoint = self._products(solution)
        (error,) = backend.read(_error(backend, rhs, weights, self.diagonal, solution, direct, adjoint))
        self.first_error, self.solves = error, 1
        if not error > 1:
            return solution, error
        residual, scale, norm = _residual(backend, rhs, weights, self.diagonal, solution, direct, adjoint)
        solution = self._improved(solution, residual, scale, norm)
        # The updated residual drifts from the true one when the factors are poor.
        return solution, self.error(rhs, weights, solution, self.diagonal)

    def _improved(self, solution: Vec, residual: Vec, scale: Vec, first_norm: Scalar) -> Vec:
        backend = self._backend
        norms = [first_norm]
        basis: list[_Pair] = []
        while len(basis) < _MOST_STEPS:
            correction = self.solve(residual)
            new = _Pair(correction, _image(backend, scale, self.diagonal, correction, *self._products(correction)))
            for old in basis:
                new = _orthogonalize(backend, new, old)
            solution, residual, new, largest, norm = _descend(backend, solution, residual, scale, new)
            basis.append(new)
            self.solves += 1
            norms.append(norm)
            error, now, before = backend.read(largest, norm, norms[max(len(basis) - _PATIENCE, 0)])
            if not error > 1 or (len(basis) >= _PATIENCE and now > _SLOW * before):
                break
        return solution
