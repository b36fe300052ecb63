"""The trust-region subproblem with a tridiagonal matrix, as Lanczos's method leaves it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from ...model.types import Vector

_SECULAR_STEPS, _SECULAR_ACCURACY = 60, 1e-3
# The shifted matrix keeps its eigenvalues above this share of the largest.
_LEAST_EIGENVALUE = 1e-14


def tridiagonal_trust_region(
    diagonal: Sequence[float], off_diagonal: Sequence[float], gradient: float, radius: float
) -> tuple[Vector, float, float]:
    """Minimise gradient * h[0] + h'Th/2 over |h| <= radius. Returns h, that value and T's least eigenvalue."""
    values, vectors = scipy.linalg.eigh_tridiagonal(np.array(diagonal), np.array(off_diagonal), check_finite=False)
    rotated_gradient = gradient * vectors[0]
    # From the left, Newton's method on 1/|h| - 1/radius rises steadily to the multiplier.
    for_definiteness = _LEAST_EIGENVALUE * np.abs(values).max() - values[0]
    for_radius = (np.abs(rotated_gradient) / radius - values).max()
    shifted = values + max(0.0, for_definiteness, for_radius)
    for _ in range(_SECULAR_STEPS):
        h = -rotated_gradient / shifted
        length = np.sqrt(h @ h)
        if length <= (1 + _SECULAR_ACCURACY) * radius:
            break
        shifted = shifted + (length / radius - 1) * length**2 / (h @ (h / shifted))
    if values[0] < 0 and length < radius:  # the gradient all but misses the direction of negative curvature
        h[0] = np.copysign(np.sqrt(radius**2 - h[1:] @ h[1:]), h[0])
    return vectors @ h, float(rotated_gradient @ h + values @ (h * h) / 2), float(values[0])


def largest_eigenvalue(diagonal: list[float], off_diagonal: list[float]) -> float:
    return float(np.linalg.eigvalsh(np.diag(diagonal) + np.diag(off_diagonal, -1))[-1])
