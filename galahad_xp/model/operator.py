"""An H that is known only by its products."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from .arrays import Origin, as_vector, to_host
from .types import Vector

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
        else:  # Hutchinson's estimate; it only sets the scaling and the preconditioner
            estimate = sum(signs * self.times(signs) for signs in rng.choice([-1.0, 1.0], (_PROBES, n))) / _PROBES
            self._diagonal = np.maximum(estimate, _FLOOR * np.abs(estimate).mean() or 1.0)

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
