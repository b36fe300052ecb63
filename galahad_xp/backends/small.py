"""Small dense algebra that stays on the host, whatever the device."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from ..model.arrays import Vector
from .dense import SINGULAR

_SECULAR_STEPS, _SECULAR_ACCURACY = 60, 1e-3
_ROUNDING = 1e-14


class UpdatedQR:
    """QR factors of a symmetric matrix that gains or loses a row and its column, at O(k²) each."""

    def __init__(self) -> None:
        self.Q = self.R = np.zeros((0, 0))

    def append(self, column: Vector) -> None:
        """`column` ends with the new diagonal entry."""
        k = len(self.Q)
        if not k:
            self.Q, self.R = np.ones((1, 1)), column.reshape(1, 1).copy()
            return
        factors = scipy.linalg.qr_insert(self.Q, self.R, column[:k], k, "col", check_finite=False)
        self._keep(*scipy.linalg.qr_insert(*factors, column, k, "row", check_finite=False))

    def remove(self, k: int) -> None:
        if len(self.Q) == 1:
            self.Q = self.R = np.zeros((0, 0))
            return
        factors = scipy.linalg.qr_delete(self.Q, self.R, k, 1, "col", check_finite=False)
        self._keep(*scipy.linalg.qr_delete(*factors, k, 1, "row", check_finite=False))

    def _keep(self, Q: Vector, R: Vector) -> None:
        self.Q, self.R = Q, np.asfortranarray(R)


def gram_of_terms(H: Vector, A: Vector) -> Vector | None:
    factor, failed = scipy.linalg.lapack.dpotrf(H, lower=True)
    if failed or not (factor.diagonal() ** 2 > SINGULAR * H.diagonal()).all():
        return None
    root = scipy.linalg.solve_triangular(factor, np.hstack([np.eye(len(H)), A.T]), lower=True, check_finite=False)
    return root.T @ root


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
