"""The one place that decides a status, from the user's own data."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..model.operator import Operator
from ..model.optimality import Assessment, Tolerance, Units, assess, descent_ray, farkas_vector
from ..model.problem import QP, Point
from ..model.result import Status
from ..model.types import Vector
from . import second_order

# Objectives that differ by less than this share of their terms belong to one minimum.
_SAME_MINIMUM = 1e-7


class Verdict(NamedTuple):
    """`status` is None if nothing was proved. `proof` is the Farkas vector or the ray."""

    status: Status | None
    point: Point
    assessment: Assessment
    proof: Vector | None = None

    def improves_on(self, other: Verdict) -> bool:
        """A proof beats none. Of two local minima the lower is better, and otherwise the more accurate point."""
        if (self.status is None) != (other.status is None) or self.proof is not None:
            return self.status is not None
        ours, theirs = self.assessment, other.assessment
        distinct = abs(ours.objective - theirs.objective) > _SAME_MINIMUM * max(ours.gap_terms, theirs.gap_terms)
        if self.status is Status.LOCALLY_OPTIMAL and distinct:
            return ours.objective < theirs.objective
        return other.proof is None and ours.error <= theirs.error


class Verifier:
    def __init__(self, qp: QP, units: Units, tolerance: Tolerance) -> None:
        self.qp, self.units, self.tolerance = qp, units, tolerance
        self._hard = qp.hard_part()
        self.convex = False  # until it has been shown

    def judge(self, point: Point, *, farkas: Vector | None = None, ray: Vector | None = None) -> Verdict:
        """What the point, row multipliers offered as a Farkas vector, or a ray from the point, prove."""
        qp, n = self.qp, self.qp.n
        crossed = qp.lower > qp.upper
        point = Point(np.minimum(np.maximum(point.x, self._hard.lower[:n]), self._hard.upper[:n]), point.multipliers)
        assessment = assess(qp, point, self.units, self.tolerance)
        if crossed.any():
            return Verdict(Status.INFEASIBLE, point, assessment)
        if assessment.error <= 1 and self.convex:
            return Verdict(Status.OPTIMAL, point, assessment)
        if farkas is not None and (proof := farkas_vector(self._hard, farkas, self.units)) is not None:
            return Verdict(Status.INFEASIBLE, point, assessment, proof)
        if ray is not None and assessment.primal_error <= 1:
            proof = descent_ray(qp, point.x, ray, self.units, convex=self.convex)
            if proof is not None:
                return Verdict(Status.UNBOUNDED, point, assessment, proof)
        if (
            assessment.error <= 1
            and not isinstance(qp.H, Operator)
            and second_order.holds(qp, assessment.values, self.units)
        ):
            return Verdict(Status.LOCALLY_OPTIMAL, point, assessment)
        return Verdict(None, point, assessment)
