"""The judge of a quadratic program: of one, of the members of a batch, and of the knots of a path."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..backends.device_qp import Convexity, DeviceQP, Measures
from ..backends.fusion import Vec
from ..backends.sparse_stacks import Stacked
from ..model.result import SOLVED, Status
from ..model.types import Array, Mask, Vector
from .certificates import CANCELLED, EPSILON, support
from .evidence import proof_of_infeasibility, proof_of_unboundedness
from .verdict import Candidate, Verdict, measured

# A conflict that a point meets within the tolerance must be this share of its terms. Less is rounding of the data.
_SLIGHT_CONFLICT = 1e-12
# A ray's start is too far out if rounding there could hide a violation of this share of what the bounds ask for.
_HIDDEN_VIOLATION = 1e-8
_PROBED = f"{SOLVED} That H is convex rests on a Lanczos probe from a random vector, which converged."
_UNSETTLED = (
    "The residuals meet the tolerance, but H may not be convex: a Lanczos probe met no negative curvature, and did "
    "not converge. Add a small multiple of the identity to H, or let it be factorised."
)
_WEAK_TERMS = (
    "The first- and second-order conditions hold, also off the active terms with a zero multiplier ({count}). "
    "H is not convex, so a better point may exist."
)
_WEAK_TERMS_REMAIN = (
    "The first- and weak second-order conditions hold. Active terms with a zero multiplier remain ({count}), too many "
    "to let go in every combination, so this may be a saddle point. H is not convex, so a better point may exist."
)


def judge_solution(qp: DeviceQP, candidate: Candidate) -> Verdict:
    """What the point, or the evidence that came with it, proves."""
    verdict = measured(qp, candidate.point)
    stationary = verdict.measures.error <= 1
    if stationary and qp.convexity in (Convexity.PROBED, Convexity.UNSETTLED):
        return _by_the_probe(qp, verdict)
    if stationary and (qp.convex or candidate.definite):
        return Verdict(Status.OPTIMAL, verdict.point, verdict.values, verdict.sides, verdict.measures)
    if proved := infeasibility(qp, verdict, candidate):
        return proved
    if proved := _unboundedness(qp, verdict, candidate):
        return proved
    if stationary and not qp.H.is_operator:
        return _local_minimum(qp, verdict)
    return verdict


def _by_the_probe(qp: DeviceQP, verdict: Verdict) -> Verdict:
    """The verdict at a stationary point, where convexity rests on a probe."""
    if qp.convexity is Convexity.PROBED:
        return verdict._replace(status=Status.OPTIMAL, remark=_PROBED)
    return verdict._replace(status=Status.INACCURATE, remark=_UNSETTLED)


def _local_minimum(qp: DeviceQP, verdict: Verdict) -> Verdict:
    """The verdict at a stationary point of a problem that is not convex."""
    from . import second_order  # late, since a convex problem never needs it

    found = second_order.examine(qp.host, verdict.point, qp.natural)
    if not found.holds:
        return verdict._replace(lower_point=found.lower_point)
    remark = ""
    if found.weak_terms:
        remark = (_WEAK_TERMS if found.exhaustive else _WEAK_TERMS_REMAIN).format(count=found.weak_terms)
    return verdict._replace(status=Status.LOCALLY_OPTIMAL, remark=remark)


def infeasibility(qp: DeviceQP, verdict: Verdict, candidate: Candidate) -> Verdict | None:
    """The verdict `infeasible`, if bounds are crossed or the candidate's row multipliers prove it."""
    if qp.host.has_crossed_bounds():
        return verdict._replace(status=Status.INFEASIBLE)
    if candidate.farkas is None:
        return None
    hard, x = qp.host.hard_part(), verdict.point.x
    proof = proof_of_infeasibility(hard, x, candidate.farkas, qp.natural, refine=candidate.refine)
    if proof is None:
        return None
    if verdict.is_feasible:
        terms = np.abs(proof) @ qp.host.value_terms(x)
        rounded_zero = EPSILON * (np.abs(proof) @ qp.natural.terms)
        if support(hard, proof) <= _SLIGHT_CONFLICT * terms + rounded_zero:
            return None
    return verdict._replace(status=Status.INFEASIBLE, proof=proof)


def _unboundedness(qp: DeviceQP, verdict: Verdict, candidate: Candidate) -> Verdict | None:
    """The verdict `unbounded`, if the point is feasible and the candidate's ray proves it from there."""
    if candidate.ray is None or qp.H.is_operator or not verdict.is_feasible or _is_too_far_out(qp, verdict):
        return None
    x = verdict.point.x
    proof = proof_of_unboundedness(qp.host, x, candidate.ray, qp.natural, convex=qp.convex, refine=candidate.refine)
    return None if proof is None else verdict._replace(status=Status.UNBOUNDED, proof=proof)


def _is_too_far_out(qp: DeviceQP, verdict: Verdict) -> bool:
    """Whether some row may be violated, behind a rounding far larger than the bounds make necessary."""
    hard, n, units = qp.host.hard_part(), qp.n, qp.natural.terms
    rounding = CANCELLED * qp.host.value_terms(verdict.point.x)
    slack = np.minimum(verdict.values - hard.lower, hard.upper - verdict.values)
    forced_size = np.max(np.maximum(hard.lower, -hard.upper) / units, initial=1.0)
    hidden = (slack < rounding) & (rounding > _HIDDEN_VIOLATION * forced_size * units)
    return bool(hidden[n:].any())


class MemberVerdicts(NamedTuple):
    """`status` is that of the members marked in `proved`. The stacked vectors stay on the device."""

    status: Status
    proved: Vector
    values: Vec
    multipliers: Vec
    sides: Vec
    measures: Measures[Vector]


def judge_members(qp: Stacked, x: Array, multipliers: Vec, convex: Mask) -> MemberVerdicts:
    """`judge_solution` for many points at once, as far as `optimal` goes. `convex` marks those shown to be so."""
    backend, xp = qp.backend, qp.backend.xp
    found = qp.assess(backend.stacked_points(x, multipliers, qp.terms.lower, qp.terms.upper), multipliers)
    columns = [xp.astype(convex, xp.float64)[:, None], *found.measures]
    is_convex, *numbers = backend.download(xp.concat(columns, axis=1)).T
    measures = Measures(*numbers)
    proved = np.logical_and(is_convex, measures.error <= 1)
    if qp.options.wants_exact:  # a member that only meets the tolerance goes on to a method that may do better
        proved &= measures.inexactness <= 1
    return MemberVerdicts(Status.OPTIMAL, proved, found.values, multipliers, found.sides, measures)


def judge_stretch(knots: Iterable[Status | None], beyond: Status | None) -> Status:
    """The status of a path on one side of its start, from those of its knots and of a problem past the last.

    The working set is the same from one knot to the next, so what holds at both holds between them.
    `beyond` is None if the knots reach the end of the range.
    """
    if any(status is not Status.OPTIMAL for status in knots) or beyond is Status.OPTIMAL:
        return Status.INACCURATE
    return beyond or Status.OPTIMAL
