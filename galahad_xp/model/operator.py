"""An H that is known only by its products."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from .arrays import Origin, as_vector, to_host
from .types import Vector
from .units import DUST_SIZE

_PROBES = 8
_ASYMMETRY_ALLOWED = 1e-6
# An estimate of the diagonal is noisy, so no entry is put below this share of the mean.
_FLOOR = 0.3


def is_operator(value: object) -> bool:
    return hasattr(value, "matvec") and hasattr(value, "shape")


class Operator:
    """diag(left) @ H[kept][:, kept] @ diag(right), where the caller's H takes vectors of the caller's kind."""

    is_gram = False  # whether we have made it as R'R, so that it needs no test of convexity

    def __init__(self, given: Any, origin: Origin, *, is_gram: bool = False) -> None:
        self.given, self.origin, self.is_gram = given, origin, is_gram
        self.shape = tuple(given.shape)
        n = self.shape[0]
        rng = np.random.default_rng(0)
        if self.shape != (n, n):
            raise ValueError(f"H has shape {self.shape}, but must be square")
        self.kept, self.left, self.right = np.arange(n), np.ones(n), np.ones(n)
        first, second = rng.normal(size=(2, n))
        images = [as_vector("H @ x", self.times(vector), n) for vector in (first, second)]
        if not abs(second @ images[0] - first @ images[1]) <= _ASYMMETRY_ALLOWED * np.abs(second) @ np.abs(images[0]):
            raise ValueError("H is not symmetric, or not finite: x'Hy and y'Hx differ")
        if hasattr(given, "diagonal"):
            self._diagonal = as_vector("H.diagonal()", given.diagonal(), n)
        else:
            self._diagonal = self._estimated_diagonal(rng)

    def _estimated_diagonal(self, rng: np.random.Generator) -> Vector:
        """Hutchinson's estimate, with the sign of the trace throughout."""
        n = self.shape[0]
        estimate, row_squares = np.zeros(n), np.zeros(n)
        for signs in rng.choice([-1.0, 1.0], (_PROBES, n)):
            image = self.times(signs)
            estimate += signs * image / _PROBES
            row_squares += image * image / _PROBES
        floor = _FLOOR * np.abs(estimate).mean() or 1.0
        # Convexity is judged against the diagonal, so a small row must not be lent the size of the large ones.
        row_norms = np.sqrt(row_squares)
        floors = np.where(row_norms > DUST_SIZE * row_norms.max(), np.minimum(floor, row_norms), floor)
        sign = -1.0 if estimate.sum() < 0 else 1.0
        return sign * np.maximum(sign * estimate, floors)

    def times(self, whole: Vector) -> Vector:
        return np.asarray(to_host(self.given.matvec(self.origin.convert(whole)))).ravel()

    def __matmul__(self, vector: Vector) -> Vector:
        whole = np.zeros(self.given.shape[0])
        whole[self.kept] = self.right * vector
        return self.left * self.times(whole)[self.kept]

    def __neg__(self) -> Operator:
        return self.scaled(-1.0, 1.0)

    def diagonal(self) -> Vector:
        return self.left * self._diagonal[self.kept] * self.right

    def copy(self) -> Operator:
        return copy.copy(self)

    def scaled(self, left: Vector | float, right: Vector | float) -> Operator:
        new = self.copy()
        new.left, new.right = left * self.left, right * self.right
        return new

    def restricted(self, chosen: Vector) -> Operator:
        new = self.copy()
        new.kept, new.left, new.right = self.kept[chosen], self.left[chosen], self.right[chosen]
        new.shape = (new.kept.size,) * 2
        return new
