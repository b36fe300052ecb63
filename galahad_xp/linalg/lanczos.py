"""The trust-region subproblem by preconditioned Lanczos (Gould, Lucidi, Roma and Toint, 1999)."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from ..backends.device_qp import DeviceQP
from ..backends.fusion import Scalar, Vec, fused, total
from ..backends.host.tridiagonal import tridiagonal_trust_region
from ..model.types import Namespace

# On the boundary, the iteration ends once a step adds less than this share to the model's fall.
_STAGNANT = 0.01
# A residual this small beside the tridiagonal entries means that the Krylov space is used up.
_EXHAUSTED = 1e-10
# The Lanczos vectors may take this many numbers in all.
_MOST_STORED = 50_000_000


class Subproblem(NamedTuple):
    """Minimise r's + s'Bs/2 with |s| <= radius, in the norm of the preconditioner, on a null space.

    `precondition` maps r to its projection, and to r less its part outside the null space.
    """

    multiply: Callable[[Vec], Vec]
    precondition: Callable[[Vec], tuple[Vec, Vec]]
    radius: float


class Solution(NamedTuple):
    step: Vec
    length: float
    least_eigenvalue: float
    iterations: int


@fused
def _normalize(xp: Namespace, projected: Vec, residual: Vec) -> tuple[Vec, Vec, Scalar]:
    norm = xp.sqrt(xp.maximum(total(xp, projected * residual), 0.0))
    inverse = xp.where(norm > 0, 1 / norm, 0.0)
    return inverse * projected, inverse * residual, norm


@fused
def _recur(xp: Namespace, vector: Vec, image: Vec, dual: Vec, previous_dual: Vec, norm: Scalar) -> tuple[Vec, Scalar]:
    curvature = total(xp, vector * image)
    return image - curvature * dual - norm * previous_dual, curvature


def lanczos(
    qp: DeviceQP, problem: Subproblem, first: tuple[Vec, Vec], gradient: float, *, accuracy: float, most: int
) -> Solution:
    """`first` is the preconditioned r, and `gradient` its norm. With 0 for that, this seeks negative curvature."""
    backend = qp.backend
    vector, dual, norm = _normalize(backend, *first)
    previous, vectors, value = backend.xp.zeros_like(dual), [], 0.0
    diagonal: list[float] = []
    beside: list[float] = []
    for _ in range(max(1, min(most, _MOST_STORED // qp.size))):
        qp.ledger.count_cg()
        vectors.append(vector)
        residual, curvature = _recur(backend, vector, problem.multiply(vector), dual, previous, norm)
        previous, (vector, dual, norm) = dual, _normalize(backend, *problem.precondition(residual))
        entry, coupling = backend.read(curvature, norm)
        if not math.isfinite(entry + coupling):
            raise FloatingPointError
        diagonal.append(entry)
        before, (h, value, least) = value, tridiagonal_trust_region(diagonal, beside, gradient, problem.radius)
        beside.append(coupling)
        length = math.sqrt(h @ h)
        on_boundary = length > (1 - _STAGNANT) * problem.radius
        converged = gradient > 0 and abs(coupling * h[-1]) <= accuracy * gradient
        if (
            converged
            or (on_boundary and before - value <= -_STAGNANT * value)
            or coupling <= _EXHAUSTED * max(map(abs, diagonal))
        ):
            break
    return Solution(backend.upload(h) @ backend.xp.stack(vectors), length, least, len(vectors))
