"""Minimise on a face: with chosen terms held at their bounds, and the rest ignored.

    minimise g'x + x'Hx/2   subject to   (x, Ax)_k = its bound, for each term k that is held

`side` is -1 or 1 for a term that is held, by its bound, and otherwise 0. The optimality conditions are one
saddle-point system, so a Newton step solves them.
"""

from __future__ import annotations

from typing import NamedTuple

from ..backends.device_qp import DeviceQP, Goal, Terms
from ..backends.fusion import Scalar, Vec, fused, indicator, peak, total
from ..backends.matrix import Sums
from ..linalg.forms import MASKED
from ..linalg.saddle import SaddleSystem
from ..model.types import Namespace
from .report import Report, report_on

# Each equation is solved to this share of its own terms, at best.
_BEST_ACCURACY = 2 * 2.0**-52
# Terms that vanish count as this share of a natural unit, or of the largest term if that is smaller.
_LEAST_TERMS = 0.1
# A violation or a wrong multiplier below this share of its own terms is no reason to change the face.
_NOISE = 16 * 2.0**-52
# Where Hx cancels, this share of its terms sets the shift. With none, its rounding would throw x along H's null space.
_CANCELLED_SHARE = 1e-3
_TINY = 1e-30


class Face(NamedTuple):
    """`multipliers` may have wrong signs; those of the report do not. `side` is the face that the point suggests."""

    report: Report
    u: Vec
    multipliers: Vec
    side: Vec
    changes: float  # the terms in which that face differs from the one that was solved


@fused
def _onto(xp: Namespace, terms: Terms, u: Vec, side: Vec) -> Vec:
    """Put the held variables on their bounds, and the other rows' multipliers at 0."""
    held = xp.where(side < 0, terms.lower, terms.upper)
    return xp.where(terms.row > 0, xp.where(side != 0, u, 0.0), xp.where(side != 0, held, u))


def _own_terms(xp: Namespace, terms: Terms, goal: Goal, u: Vec, sums: Sums) -> tuple[Vec, Vec]:
    """The size of what each term's value sums, and of what its multiplier balances."""
    row = terms.row > 0
    unit = goal.natural_terms / goal.term_units
    force_unit = goal.natural_objective / (goal.objective_unit * unit)
    values = xp.where(row, sums.direct_size, xp.abs(u))
    forces = xp.where(row, xp.abs(u), sums.direct_size + xp.abs(terms.g) + sums.adjoint_size)
    least_value = _LEAST_TERMS * xp.minimum(peak(xp, values / unit) + _BEST_ACCURACY**0.5, 1.0)
    least_force = _LEAST_TERMS * xp.minimum(peak(xp, forces / force_unit) + _BEST_ACCURACY**0.5, 1.0)
    return values + least_value * unit, forces + least_force * force_unit


@fused
def _system(
    xp: Namespace, terms: Terms, goal: Goal, u: Vec, side: Vec, sums: Sums, softness: float, inexactness: float
) -> tuple[Vec, Vec, Vec, Scalar]:
    """The diagonal, right-hand side, weights and balance of the Newton step."""
    row, held = terms.row > 0, side != 0
    to_bound = xp.where(side < 0, terms.lower, terms.upper) - sums.direct
    gradient = sums.direct + terms.g + sums.adjoint
    rhs = xp.where(row, xp.where(held, to_bound, 0.0), xp.where(held, 0.0, -gradient))

    size = peak(xp, xp.abs(xp.where(row, sums.direct, u))) + _TINY**0.5
    parts = xp.abs(sums.direct) + _CANCELLED_SHARE * sums.direct_size + xp.abs(terms.g) + xp.abs(sums.adjoint)
    force = peak(xp, xp.where(row, 0.0, parts)) + _TINY**0.5
    scale = xp.where(row, size, force)
    values, forces = _own_terms(xp, terms, goal, u, sums)
    best = _BEST_ACCURACY * xp.where(row, values, forces)
    allowed = xp.maximum(best, scale * inexactness * peak(xp, xp.abs(rhs) / scale))
    diagonal = xp.where(row, xp.where(held, -softness * size / force, -MASKED), MASKED * xp.abs(side))
    return diagonal, rhs, 1 / allowed, force / size


@fused
def _appraise(xp: Namespace, terms: Terms, goal: Goal, u: Vec, side: Vec, sums: Sums) -> tuple[Vec, Vec, Scalar]:
    """The multipliers, the face that they and the violations suggest, and how many terms that changes."""
    row, ranged = terms.row > 0, terms.lower < terms.upper
    values, forces = _own_terms(xp, terms, goal, u, sums)
    value = xp.where(row, sums.direct, u)
    multipliers = xp.where(side != 0, xp.where(row, -u, sums.direct + terms.g + sums.adjoint), 0.0)
    wrong = ranged & (side * multipliers > _NOISE * forces)
    above = indicator(xp, value > terms.upper + _NOISE * values, u)
    below = indicator(xp, value < terms.lower - _NOISE * values, u)
    suggested = xp.where(side != 0, xp.where(wrong, 0.0, side), above - below)
    return multipliers, suggested, total(xp, xp.abs(suggested - side))


@fused
def _right_signs(xp: Namespace, terms: Terms, u: Vec, side: Vec, multipliers: Vec) -> tuple[Vec, Vec]:
    """The point as the verifier will see it: within its bounds, and with no multiplier of the wrong sign."""
    multipliers = xp.where((terms.lower < terms.upper) & (side * multipliers > 0), 0.0, multipliers)
    inside = xp.minimum(xp.maximum(u, terms.lower), terms.upper)
    return xp.where(terms.row > 0, -multipliers, inside), multipliers


class FaceStep(NamedTuple):
    """Where a Newton step on a face ends. The `offered_` fields are that point as the verifier should see it."""

    u: Vec
    multipliers: Vec
    offered_u: Vec
    offered_multipliers: Vec
    side: Vec
    changes: Scalar


def step_on_face(
    qp: DeviceQP,
    system: SaddleSystem,
    u: Vec,
    side: Vec,
    softness: float = 0.0,
    inexactness: float = 0.0,
    *,
    factorized: bool = False,
) -> FaceStep:
    """One Newton step from u. What the face leaves undetermined, in x or the multipliers, stays near u.

    With `softness`, a row may miss its bound in proportion to the change in its multiplier. `factorized` says
    that the system's last step was on this face.
    """
    backend, terms, goal = qp.backend, qp.terms, qp.goal
    u = _onto(backend, terms, u, side)
    diagonal, rhs, weights, balance = _system(backend, terms, goal, u, side, qp.sums(u), softness, inexactness)
    if not factorized:
        system.factorize(diagonal, balance)
    return ending_at(qp, u + system.solve(rhs, weights, insist=False), side)


def ending_at(qp: DeviceQP, u: Vec, side: Vec) -> FaceStep:
    backend, terms = qp.backend, qp.terms
    u = _onto(backend, terms, u, side)
    multipliers, suggested, changes = _appraise(backend, terms, qp.goal, u, side, qp.sums(u))
    offered_u, offered_multipliers = _right_signs(backend, terms, u, side, multipliers)
    return FaceStep(u, multipliers, offered_u, offered_multipliers, suggested, changes)


def measured_face(qp: DeviceQP, step: FaceStep) -> Face:
    report = report_on(qp, step.offered_u, step.offered_multipliers, steps=0)
    (changes,) = qp.backend.read(step.changes)
    return Face(report, step.u, step.multipliers, step.side, changes)
