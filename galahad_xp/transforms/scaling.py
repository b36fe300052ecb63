"""Express a problem in other units, and go back."""

from __future__ import annotations

import numpy as np

from ..model.arrays import HostMatrix, is_scipy_sparse, with_values
from ..model.operator import Operator
from ..model.problem import QP, Point
from ..model.resident import Resident
from ..model.types import Vector
from ..model.units import Units


class Scaling:
    """The problem in other units. Powers of two change no digit of it."""

    def __init__(self, original: QP, units: Units) -> None:
        self.units = units
        H, g, A, lower, upper, f, penalty = original
        columns, rows = units.terms[: original.n], units.terms[original.n :]
        self.qp = QP(
            _scaled(H, columns / units.objective, columns),
            g * columns / units.objective,
            _scaled(A, 1 / rows, columns),
            lower / units.terms,
            upper / units.terms,
            f / units.objective,
            None if penalty is None else penalty * units.terms / units.objective,
        )

    def reduce(self, point: Point) -> Point:
        terms = self.units.terms
        return Point(point.x / terms[: point.x.size], point.multipliers * (terms / self.units.objective))

    def restore(self, point: Point, *, homogeneous: bool = False) -> Point:
        terms = self.units.terms
        return Point(point.x * terms[: point.x.size], point.multipliers * (self.units.objective / terms))


def _scaled(matrix: HostMatrix, rows: Vector, columns: Vector) -> HostMatrix:
    if isinstance(matrix, Operator | Resident):
        return matrix.scaled(rows, columns)
    if not is_scipy_sparse(matrix):
        scaled = matrix * columns
        scaled *= rows[:, None]
        return scaled
    data = matrix.data * np.repeat(rows, np.diff(matrix.indptr)) * columns[matrix.indices]
    return with_values(matrix, data)
