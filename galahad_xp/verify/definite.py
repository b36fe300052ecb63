"""`judge_solution` for a small problem on the host, with no more set-up than it needs.

Its H must have been factorised, or shown to be convex.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from .._native import kernels
from ..backends.device_qp import Goal, Measures, Terms
from ..backends.host.backend import HostBackend
from ..backends.matrix import Sums
from ..model.options import Options
from ..model.problem import QP
from ..model.records import record
from ..model.result import Status
from ..model.types import Vector
from .measure import measured_terms

_HOST = HostBackend()
_OPTIMAL = Status.OPTIMAL  # an enumeration is slow to look in
_ONE, _ZERO = kernels.filled(1, 1.0), kernels.filled(1, 0.0)


class Judged(NamedTuple):
    """What a result says of its point. The vectors are stacked."""

    status: Status
    values: Vector
    multipliers: Vector
    sides: Vector
    measures: Measures[float]


class ConvexJudge:
    """It serves problems of one shape."""

    def __init__(self, n: int, m: int) -> None:
        self._row = kernels.row_mask(n, m)
        self._ones, self._hard = kernels.filled(n + m, 1.0), kernels.filled(n + m, math.inf)

    def take_matrices(self, qp: QP, units: Vector, objective_unit: float | None = None) -> None:
        """They serve any g and bounds. The units are natural ones if the objective has one, and otherwise rough."""
        self._H, self._A = kernels.hold_matrix(qp.H), kernels.hold_matrix(qp.A)
        objective = _ONE if objective_unit is None else kernels.filled(1, objective_unit)
        solution_size = _ZERO if objective_unit is None else _ONE
        self._goal = record(Goal, (self._ones, _ONE, units, objective, solution_size, self._hard))

    def prove(self, qp: QP, x: Vector, multipliers: Vector, options: Options) -> Judged | None:
        """None unless the point is optimal, and exact if that is wanted."""
        _, g, _, lower, upper, _, _ = qp
        u = kernels.stacked_point(x, multipliers, lower, upper)
        terms = record(Terms, (self._row, kernels.padded(g, u.size), lower, upper))
        sums = kernels.saddle_sums(Sums, self._H, self._A, u)
        values, sides, scalars = measured_terms(
            _HOST, terms, self._goal, options.tol_abs, options.tol_rel, u, multipliers, sums
        )
        measures: Measures[float] = kernels.as_floats(scalars)  # type: ignore[assignment]
        if measures.error <= 1 and (measures.inexactness <= 1 or not options.wants_exact):
            return record(Judged, (_OPTIMAL, values, multipliers, sides, measures))
        return None
