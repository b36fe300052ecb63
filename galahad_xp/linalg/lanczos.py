"""Lanczos's recurrence, and the trust-region subproblem solved on its Krylov space.

See Gould, Lucidi, Roma and Toint, "Solving the trust-region subproblem using the Lanczos method" (1999).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

from ..backends.base import Backend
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


@fused
def _normalize(xp: Namespace, projected: Vec, residual: Vec) -> tuple[Vec, Vec, Scalar]:
    norm = xp.sqrt(xp.maximum(total(xp, projected * residual), 0.0))
    inverse = xp.where(norm > 0, 1 / norm, 0.0)
    return inverse * projected, inverse * residual, norm


@fused
def _recur(xp: Namespace, vector: Vec, image: Vec, dual: Vec, previous_dual: Vec, norm: Scalar) -> tuple[Vec, Scalar]:
    curvature = total(xp, vector * image)
    return image - curvature * dual - norm * previous_dual, curvature


class LanczosStep(NamedTuple):
    """A vector of the basis, and its column of the tridiagonal matrix."""

    vector: Vec
    diagonal: float
    off_diagonal: float  # couples it to the next vector


def lanczos_steps(
    backend: Backend,
    multiply: Callable[[Vec], Vec],
    precondition: Callable[[Vec], tuple[Vec, Vec]],
    first: tuple[Vec, Vec],
) -> Iterator[LanczosStep]:
    """The three-term recurrence, without end. `first` is what `precondition` makes of the starting residual."""
    vector, dual, norm = _normalize(backend, *first)
    previous_dual = backend.xp.zeros_like(dual)
    while True:
        residual, curvature = _recur(backend, vector, multiply(vector), dual, previous_dual, norm)
        previous_dual = dual
        next_vector, dual, norm = _normalize(backend, *precondition(residual))
        yield LanczosStep(vector, *backend.read(curvature, norm))
        vector = next_vector


def lanczos(
    qp: DeviceQP, problem: Subproblem, first: tuple[Vec, Vec], gradient: float, *, accuracy: float, most: int
) -> Solution:
    """`first` is the preconditioned r, and `gradient` its norm. With 0 for that, this seeks negative curvature."""
    backend = qp.backend
    most = max(1, min(most, _MOST_STORED // qp.size))
    vectors: list[Vec] = []
    diagonal: list[float] = []
    off_diagonal: list[float] = []
    value = 0.0
    for step in islice(lanczos_steps(backend, problem.multiply, problem.precondition, first), most):
        qp.ledger.count_cg()
        if not math.isfinite(step.diagonal + step.off_diagonal):
            raise FloatingPointError
        vectors.append(step.vector)
        diagonal.append(step.diagonal)
        previous_value = value
        h, value, least = tridiagonal_trust_region(diagonal, off_diagonal, gradient, problem.radius)
        off_diagonal.append(step.off_diagonal)

        length = math.sqrt(h @ h)
        on_boundary = length > (1 - _STAGNANT) * problem.radius
        converged = gradient > 0 and abs(step.off_diagonal * h[-1]) <= accuracy * gradient
        stagnant = on_boundary and previous_value - value <= -_STAGNANT * value
        exhausted = step.off_diagonal <= _EXHAUSTED * max(map(abs, diagonal))
        if converged or stagnant or exhausted:
            break
    return Solution(backend.upload(h) @ backend.xp.stack(vectors), length, least)
