"""Express a problem in other units, and go back."""

from __future__ import annotations

import numpy as np

from ..model.problem import QP, Point
from ..model.units import Units
from .matrices import scaled


class Scaling:
    """The problem in other units. Powers of two change no digit of it."""

    def __init__(self, original: QP, units: Units) -> None:
        self.units = units
        H, g, A, lower, upper, f, penalty = original
        terms, objective, _ = units
        columns = terms[: g.size]
        factors = columns / objective
        self.qp = QP(
            scaled(H, factors, columns),
            g * factors,
            scaled(A, np.reciprocal(terms[g.size :]), columns),
            lower / terms,
            upper / terms,
            f / objective,
            None if penalty is None else penalty * terms / objective,
        )

    def reduce(self, point: Point) -> Point:
        terms = self.units.terms
        return Point(point.x / terms[: point.x.size], point.multipliers * (terms / self.units.objective))

    def restore(self, point: Point, *, homogeneous: bool = False) -> Point:
        terms = self.units.terms
        return Point(point.x * terms[: point.x.size], point.multipliers * (self.units.objective / terms))
