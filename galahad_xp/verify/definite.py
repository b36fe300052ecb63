"""`judge_solution` for a small problem on the host whose H has been factorised, with no more set-up than it needs."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

from .._native import kernels
from ..backends.device_qp import Goal, Measures, Terms
from ..backends.host.backend import HostBackend
from ..backends.matrix import Sums
from ..model.arrays import HostMatrix
from ..model.options import Options
from ..model.result import Status
from ..model.types import Vector
from .measure import measured_terms

_HOST = HostBackend()
_ONE, _ZERO = kernels.filled(1, 1.0), kernels.filled(1, 0.0)


class Proof(NamedTuple):
    status: Status
    values: Vector
    sides: Vector
    measures: Measures[float]


class DefiniteJudge:
    """It serves any g and bounds with these matrices. `natural` are their rough units."""

    def __init__(self, H: HostMatrix, A: HostMatrix, natural: Vector) -> None:
        m, n = A.shape
        self._row = kernels.row_mask(n, m)
        self._goal = Goal(kernels.filled(n + m, 1.0), _ONE, natural, _ONE, _ZERO, kernels.filled(n + m, math.inf))
        self._sums = partial(kernels.saddle_sums, Sums, kernels.hold_matrix(H), kernels.hold_matrix(A))

    def prove(
        self, g: Vector, lower: Vector, upper: Vector, x: Vector, multipliers: Vector, options: Options
    ) -> Proof | None:
        """None unless the point is optimal, and exact if that is wanted."""
        u = kernels.stacked_point(x, multipliers, lower, upper)
        terms = Terms(self._row, kernels.padded(g, u.size), lower, upper)
        values, sides, scalars = measured_terms(
            _HOST, terms, self._goal, options.tol_abs, options.tol_rel, u, multipliers, self._sums(u)
        )
        (measures,) = _HOST.read_groups((scalars,))
        if measures.error <= 1 and (measures.inexactness <= 1 or not options.wants_exact):
            return Proof(Status.OPTIMAL, values, sides, measures)
        return None
