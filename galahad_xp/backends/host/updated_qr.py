"""QR factors that follow a small symmetric matrix as it grows and shrinks."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from ...model.types import Vector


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
