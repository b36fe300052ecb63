"""The standard form: no fixed variables, no free or empty rows, and storage that suits the density."""

from __future__ import annotations

import numpy as np

from .._native import kernels
from ..model.problem import QP, Point
from .matrices import filled_rows, part_of, times, transpose_times


class StandardForm:
    """An empty row is dropped even if it excludes 0; `shortfall` is how far each such row must rise.

    `earlier` is the form of a problem with the same matrices. If it kept the same terms, its matrices are `reused`.
    """

    def __init__(self, original: QP, earlier: StandardForm | None = None) -> None:
        self._original = original
        H, g, A, lower, upper, f, _ = original
        n = g.size
        self._free, self._x = free, x = kernels.free_variables(lower, upper, n)
        fixed_part = None
        if free is not None:
            Hx = times(H, x)
            f = f + (g + 0.5 * Hx).dot(x)
            g = (g + Hx)[free]
            fixed_part = times(A, x)
        self.kept, lower, upper, self.shortfall = kernels.standard_terms(lower, upper, filled_rows(A, free), fixed_part)
        self.reused = earlier is not None and earlier.kept.tobytes() == self.kept.tobytes()
        if earlier and self.reused:
            H, A = earlier.qp.H, earlier.qp.A
        else:
            rows = None if lower.size - g.size == self.shortfall.size else self.kept[n:]
            H, A = part_of(H, free, free), part_of(A, rows, free)
        self.qp: QP = QP(H, g, A, lower, upper, float(f))

    def reduce(self, point: Point) -> Point:
        return Point(point.x[self.kept[: self._x.size]], point.multipliers[self.kept])

    def restore(self, point: Point, *, homogeneous: bool = False) -> Point:
        """With `homogeneous`, x is a ray and the multipliers are a Farkas vector."""
        if self.kept.size == point.multipliers.size:
            return point
        multipliers = np.zeros(self.kept.size)
        multipliers[self.kept] = point.multipliers
        if self._free is None:
            return Point(point.x, multipliers)
        original, n = self._original, self._x.size
        x = np.zeros(n) if homogeneous else self._x.copy()
        x[self._free] = point.x
        gradient = 0.0 if homogeneous else times(original.H, x) + original.g
        np.putmask(multipliers[:n], ~self._free, gradient - transpose_times(original.A, multipliers[n:]))
        return Point(x, multipliers)
