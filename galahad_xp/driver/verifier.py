"""The one place that decides a status, from the user's own data."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..model.arrays import Vector
from ..model.optimality import Assessment, Tolerance, Units, assess, descent_ray, farkas_vector
from ..model.problem import QP, Point
from ..model.result import Status


class Verdict(NamedTuple):
    """`status` is None if nothing was proved. `proof` is the Farkas vector or the ray."""

    status: Status | None
    point: Point
    assessment: Assessment
    proof: Vector | None = None


class Verifier:
    def __init__(self, qp: QP, units: Units, tolerance: Tolerance) -> None:
        self.qp, self.units, self.tolerance = qp, units, tolerance
        self.convex = False  # until it has been shown

    def judge(self, point: Point, *, farkas: Vector | None = None, ray: Vector | None = None) -> Verdict:
        """What the point, row multipliers offered as a Farkas vector, or a ray from the point, prove."""
        qp, n = self.qp, self.qp.n
        crossed = qp.lower > qp.upper
        point = Point(np.minimum(np.maximum(point.x, qp.lower[:n]), qp.upper[:n]), point.multipliers)
        assessment = assess(qp, point, self.units, self.tolerance)
        if crossed.any():
            return Verdict(Status.INFEASIBLE, point, assessment)
        if assessment.error <= 1 and self.convex:
            return Verdict(Status.OPTIMAL, point, assessment)
        if farkas is not None and (proof := farkas_vector(qp, farkas, self.units)) is not None:
            return Verdict(Status.INFEASIBLE, point, assessment, proof)
        if ray is not None and assessment.primal_error <= 1:
            proof = descent_ray(qp, point.x, ray, self.units, convex=self.convex)
            if proof is not None:
                return Verdict(Status.UNBOUNDED, point, assessment, proof)
        return Verdict(None, point, assessment)
