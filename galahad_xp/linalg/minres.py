"""The minimum-residual method, for a symmetric system that may be indefinite and singular.

Paige and Saunders, "Solution of sparse indefinite systems of linear equations", SIAM Journal on Numerical Analysis 12,
1975. Its scalars stay on the device, so a step waits for nothing.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from ..backends.base import Backend
from ..backends.fusion import Scalar, Vec, fused, total
from ..model.types import Namespace


class _Lanczos(NamedTuple):
    """Two vectors of the basis, each times its `norm`, and the newer one preconditioned."""

    older: Vec
    newer: Vec
    preconditioned: Vec
    older_norm: Scalar
    norm: Scalar


class _Rotations(NamedTuple):
    """The last Givens rotation, what the last two have made of the next column, and the residual's norm."""

    cosine: Scalar
    sine: Scalar
    near: Scalar
    far: Scalar
    residual: Scalar


class _Solution(NamedTuple):
    value: Vec
    direction: Vec
    older_direction: Vec


def _inverse(xp: Namespace, size: Scalar) -> Scalar:
    """An exhausted Krylov space gives 0, after which the steps change nothing."""
    return xp.where(size > 0, 1 / size, 0.0)


@fused
def _begin(xp: Namespace, weights: Vec, rhs: Vec) -> tuple[Vec, Scalar]:
    return weights * rhs, xp.sqrt(total(xp, weights * rhs * rhs))


@fused
def _step(
    xp: Namespace, weights: Vec, basis: _Lanczos, last: _Rotations, found: _Solution, product: Vec
) -> tuple[Vec, Vec, Scalar, _Rotations, Vec, Vec]:
    per_norm = _inverse(xp, basis.norm)
    vector = per_norm * basis.preconditioned
    image = per_norm * product - basis.norm * _inverse(xp, basis.older_norm) * basis.older
    diagonal = total(xp, vector * image)
    newer = image - diagonal * per_norm * basis.newer
    norm = xp.sqrt(total(xp, weights * newer * newer))

    near = last.cosine * last.near + last.sine * diagonal
    pivot = last.sine * last.near - last.cosine * diagonal
    per_length = _inverse(xp, xp.sqrt(pivot * pivot + norm * norm))
    cosine, sine = pivot * per_length, norm * per_length
    rotations = _Rotations(cosine, sine, -last.cosine * norm, last.sine * norm, sine * last.residual)
    direction = per_length * (vector - last.far * found.older_direction - near * found.direction)
    return newer, weights * newer, norm, rotations, found.value + cosine * last.residual * direction, direction


class Minres:
    """Solves Ku = rhs, where `multiply` gives Ku. `weights` are the preconditioner, and a 0 takes an unknown out."""

    def __init__(self, backend: Backend, multiply: Callable[[Vec], Vec], weights: Vec, rhs: Vec) -> None:
        self._backend, self._multiply, self._weights = backend, multiply, weights
        preconditioned, norm = _begin(backend, weights, rhs)
        zeros, zero = backend.xp.zeros_like(rhs), backend.full(1, 0.0)
        self._basis = _Lanczos(zeros, rhs, preconditioned, zero, norm)
        self._rotations = _Rotations(zero - 1, zero, zero, zero, norm)
        self._found = _Solution(zeros, zeros, zeros)

    @property
    def solution(self) -> Vec:
        return self._found.value

    @property
    def residual(self) -> Scalar:
        """In the norm of the weights."""
        return self._rotations.residual

    def step(self) -> None:
        basis, found = self._basis, self._found
        newer, preconditioned, norm, self._rotations, value, direction = _step(
            self._backend, self._weights, basis, self._rotations, found, self._multiply(basis.preconditioned)
        )
        self._basis = _Lanczos(basis.newer, newer, preconditioned, basis.norm, norm)
        self._found = _Solution(value, direction, found.direction)
