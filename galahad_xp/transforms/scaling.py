"""Express a problem in other units, and go back."""

from __future__ import annotations

from .._native import kernels
from ..model.problem import QP, Point
from ..model.units import Units
from .matrices import scaled


class Scaling:
    """The problem in other units. Powers of two change no digit of it.

    `earlier` is a problem whose matrices are already those that this would make.
    """

    def __init__(self, original: QP, units: Units, earlier: QP | None = None) -> None:
        self.units = units
        H, g, A, lower, upper, f, penalty = original
        terms, objective, _ = units
        g, lower, upper, hessian_rows, rows, columns = kernels.scaled_vectors(g, lower, upper, terms, objective)
        if penalty is not None:
            penalty = penalty * terms / objective
        H, A = (earlier.H, earlier.A) if earlier else (scaled(H, hessian_rows, columns), scaled(A, rows, columns))
        self.qp = QP(H, g, A, lower, upper, f / objective, penalty)

    def reduce(self, point: Point) -> Point:
        terms = self.units.terms
        return Point(point.x / terms[: point.x.size], point.multipliers * (terms / self.units.objective))

    def restore(self, point: Point, *, homogeneous: bool = False) -> Point:
        terms = self.units.terms
        return Point(point.x * terms[: point.x.size], point.multipliers * (self.units.objective / terms))
