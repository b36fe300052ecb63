"""Test convexity by products alone: Lanczos from a random vector b, on H scaled to a unit diagonal.

A pivot of the shifted tridiagonal matrix that is not positive shows negative curvature. While all are positive,
conjugate gradients on (H + shift I) x = b cannot shrink any part of b that lies along a negative eigenvalue. So once
their residual is tiny, either there is no such eigenvalue, or b all but missed it. A least Ritz value that has merely
stopped moving shows nothing of the kind.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import islice

from ..backends.device_qp import Convexity
from ..backends.matrix import Matrix
from ..model.types import Array
from .lanczos import lanczos_steps

# About the chance that a random vector misses an eigenvector so nearly that the probe converges in spite of it.
_CHANCE_OF_A_MISS = 1e-8
# Up to this order the basis is kept orthogonal, so that as many steps settle the matter. Beyond it, the steps
# that are needed grow with the root of the condition number, and this many are allowed.
_LARGEST_ORTHOGONAL = 2000
_MOST_STEPS = 20_000
# A diagonal entry below this share of 1, or of the largest if that is less, is not scaled up any further.
_LEAST_DIAGONAL = 1e-10
# The recurrence moves an eigenvalue by up to this share of the norm.
_RECURRENCE_ROUNDING = 1e-14


def probe(H: Matrix, shift: float, dust: float = 0.0, gives_way: Callable[[int], bool] = lambda _: False) -> Convexity:
    """Of H + shift * diag(H) + dust * I. It is left unsettled once `gives_way(steps so far)` holds."""
    backend, xp, n = H.backend, H.backend.xp, H.shape[0]
    product = backend.repeated_product(H, rough=False)
    sizes = xp.abs(H.diagonal)
    unit = min(1.0, float(xp.max(sizes))) or 1.0
    scale = 1 / xp.sqrt(xp.maximum(sizes, _LEAST_DIAGONAL * unit))
    keeps_basis = n <= _LARGEST_ORTHOGONAL
    basis = backend.full((n if keeps_basis else 0, n), 0.0)
    kept = 0

    def multiply(vector: Array) -> Array:
        nonlocal kept
        if keeps_basis:
            basis[kept, :] = vector
            kept += 1
        scaled = scale * vector
        return scale * (product(scaled) + dust * scaled)

    def orthogonalize(residual: Array) -> tuple[Array, Array]:
        if kept:
            earlier = basis[:kept, :]
            for _ in range(2):  # once is not enough for a residual that is mostly rounding
                residual = residual - (earlier @ residual) @ earlier
        return residual, residual

    start = orthogonalize(backend.random(n, 0) - 0.5)
    steps = islice(lanczos_steps(backend, multiply, orthogonalize, start), n if keeps_basis else _MOST_STEPS)
    residual, wanted = 1.0, _CHANCE_OF_A_MISS / math.sqrt(n)
    eliminated = 0.0
    for number, step in enumerate(steps):
        backend.pulse("probing convexity", abs(math.log(min(residual, 1.0)) / math.log(wanted)))
        if number == 0:  # a random vector sees at least about 1 / sqrt(n) of the norm
            shift += _RECURRENCE_ROUNDING * math.sqrt(n) * math.hypot(step.diagonal, step.off_diagonal)
        pivot = step.diagonal + shift - eliminated
        if not pivot > 0:
            return Convexity.REFUTED
        eliminated = step.off_diagonal * step.off_diagonal / pivot
        residual *= step.off_diagonal / pivot
        if residual <= wanted:
            return Convexity.PROBED
        if gives_way(number + 1):
            return Convexity.UNSETTLED
    return Convexity.PROBED if keeps_basis else Convexity.UNSETTLED
