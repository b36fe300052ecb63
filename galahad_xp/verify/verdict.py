"""What a judge is offered, and what it finds."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._native import kernels
from ..backends.device_qp import DeviceQP, Measures
from ..model.problem import Point
from ..model.result import Status
from ..model.types import Vector

# Objectives that differ by less than this share of their terms belong to one minimum.
_SAME_MINIMUM = 1e-7


class Candidate(NamedTuple):
    """A point in the user's terms, with any evidence that came with it."""

    point: Point
    converged: bool = False  # by the method's own test
    farkas: Vector | None = None  # row multipliers that may prove infeasibility
    ray: Vector | None = None  # a direction that may prove unboundedness
    definite: bool = False  # the method has a Cholesky factor of the whole of H
    refine: bool = True  # whether the evidence is worth a factorisation, if it fails as it stands
    offered: bool = True  # False for an iterate that is judged only because nothing better came


class Verdict(NamedTuple):
    """`status` is None if nothing was proved. `proof` is the stacked Farkas vector, or the ray."""

    status: Status | None
    point: Point
    values: Vector
    sides: Vector
    measures: Measures[float]
    proof: Vector | None = None
    remark: str = ""  # takes the place of the status's usual sentence
    lower_point: Vector | None = None  # at a saddle point, a feasible x from which to go on

    @property
    def is_feasible(self) -> bool:
        return self.measures.primal_error <= 1

    def improves_on(self, other: Verdict) -> bool:
        """A proof beats none. Of two local minima the lower is better, and otherwise the more accurate point."""
        if self.status is other.status is Status.INFEASIBLE and self.proof is not None and other.proof is not None:
            n = self.point.x.size
            return bool(np.count_nonzero(self.proof[n:]) <= np.count_nonzero(other.proof[n:]))
        if (self.status is None) != (other.status is None) or self.proof is not None:
            return self.status is not None
        ours, theirs = self.measures, other.measures
        if other.lower_point is not None and self.is_feasible and ours.objective < theirs.objective:
            return True  # a saddle point is no answer, however accurate
        distinct = abs(ours.objective - theirs.objective) > _SAME_MINIMUM * max(ours.gap_terms, theirs.gap_terms)
        if self.status is Status.LOCALLY_OPTIMAL and distinct:
            return ours.objective < theirs.objective
        if self.status is not None and ours.error <= 1 and theirs.error <= 1:
            return other.proof is None and ours.inexactness <= max(theirs.inexactness, 1.0)
        return other.proof is None and ours.error <= theirs.error


# It takes the user's own problem.
Judge = Callable[[DeviceQP, Candidate], Verdict]


def measured(qp: DeviceQP, point: Point) -> Verdict:
    """The point, put within its hard bounds, with its measures and no status yet."""
    backend, hard = qp.backend, qp.host.hard_part()
    u = kernels.stacked_point(point.x, point.multipliers, hard.lower, hard.upper)
    values, sides, scalars = qp.assess(backend.upload(u), backend.upload(point.multipliers))
    (measures,) = backend.read_groups((scalars,))
    inside = Point(u[: qp.n], point.multipliers)
    return Verdict(None, inside, backend.download(values), backend.download(sides), measures)
