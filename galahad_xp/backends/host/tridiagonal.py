"""The trust-region subproblem with a tridiagonal matrix, as Lanczos's method leaves it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from ...model.types import Vector

_SECULAR_STEPS, _SECULAR_ACCURACY = 60, 1e-3
_ROUNDING = 1e-14


def tridiagonal_trust_region(
    diagonal: Sequence[float], beside: Sequence[float], gradient: float, radius: float
) -> tuple[Vector, float, float]:
    """Minimise gradient * h[0] + h'Th/2 over |h| <= radius. Returns h, that value and T's least eigenvalue."""
    values, vectors = scipy.linalg.eigh_tridiagonal(np.array(diagonal), np.array(beside), check_finite=False)
    pull = gradient * vectors[0]
    # From the left, Newton's method on 1/|h| - 1/radius rises steadily to the multiplier.
    shifted = values + max(0.0, _ROUNDING * np.abs(values).max() - values[0], (np.abs(pull) / radius - values).max())
    for _ in range(_SECULAR_STEPS):
        h = -pull / shifted
        length = np.sqrt(h @ h)
        if length <= (1 + _SECULAR_ACCURACY) * radius:
            break
        shifted = shifted + (length / radius - 1) * length**2 / (h @ (h / shifted))
    if values[0] < 0 and length < radius:  # the gradient all but misses the direction of negative curvature
        h[0] = np.copysign(np.sqrt(radius**2 - h[1:] @ h[1:]), h[0])
    return vectors @ h, float(pull @ h + values @ (h * h) / 2), float(values[0])
