"""The judge of a quadratic program: of one, of the members of a batch, and of the knots of a path."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..backends.device_qp import DeviceQP, Measures
from ..backends.fusion import Vec
from ..backends.stacks import StackedQP
from ..model.result import Status
from ..model.types import Array, Mask, Vector
from .certificates import descent_ray, farkas_vector
from .verdict import Candidate, Verdict, measured


def judge_solution(qp: DeviceQP, candidate: Candidate) -> Verdict:
    """What the point, or the evidence that came with it, proves."""
    verdict = measured(qp, candidate.point)
    stationary = verdict.measures.error <= 1
    if stationary and (qp.convex or candidate.definite):
        return Verdict(Status.OPTIMAL, verdict.point, verdict.values, verdict.sides, verdict.measures)
    if proved := infeasibility(qp, verdict, candidate.farkas):
        return proved
    if candidate.ray is not None and verdict.is_feasible:
        ray = descent_ray(qp.host, verdict.point.x, candidate.ray, qp.natural, convex=qp.convex)
        if ray is not None:
            return verdict._replace(status=Status.UNBOUNDED, proof=ray)
    if stationary and not qp.H.is_operator:
        from . import second_order  # late, since it loads Numba

        if second_order.holds(qp.host, verdict.values, qp.natural):
            return verdict._replace(status=Status.LOCALLY_OPTIMAL)
    return verdict


def infeasibility(qp: DeviceQP, verdict: Verdict, farkas: Vector | None) -> Verdict | None:
    """The verdict `infeasible`, if bounds are crossed or these row multipliers prove it."""
    if qp.host.has_crossed_bounds():
        return verdict._replace(status=Status.INFEASIBLE)
    proof = None if farkas is None else farkas_vector(qp.host.hard_part(), farkas, qp.natural)
    return None if proof is None else verdict._replace(status=Status.INFEASIBLE, proof=proof)


class MemberVerdicts(NamedTuple):
    """`status` is that of the members marked in `proved`. The stacked vectors stay on the device."""

    status: Status
    proved: Vector
    values: Vec
    multipliers: Vec
    sides: Vec
    measures: Measures[Vector]


def judge_members(qp: StackedQP, x: Array, multipliers: Vec, convex: Mask) -> MemberVerdicts:
    """`judge_solution` for many points at once, as far as `optimal` goes. `convex` marks those shown to be so."""
    backend, xp, n = qp.backend, qp.backend.xp, qp.n
    inside = xp.minimum(xp.maximum(x, qp.terms.lower[:, :n]), qp.terms.upper[:, :n])
    found = qp.assess(xp.concat([inside, -multipliers[:, n:]], axis=1), multipliers)
    columns = [xp.astype(convex, xp.float64)[:, None], *found.measures]
    is_convex, *numbers = backend.download(xp.concat(columns, axis=1)).T
    measures = Measures(*numbers)
    proved = np.logical_and(is_convex, measures.error <= 1)
    return MemberVerdicts(Status.OPTIMAL, proved, found.values, multipliers, found.sides, measures)


def judge_stretch(knots: Iterable[Status | None], beyond: Status | None) -> Status:
    """The status of a path on one side of its start, from those of its knots and of a problem past the last.

    The working set is the same from one knot to the next, so what holds at both holds between them.
    `beyond` is None if the knots reach the end of the range.
    """
    if any(status is not Status.OPTIMAL for status in knots) or beyond is Status.OPTIMAL:
        return Status.INACCURATE
    return beyond or Status.OPTIMAL
