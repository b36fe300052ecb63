"""The judge of an analytic centre. The problem has no objective; the centre's is its potential."""

from __future__ import annotations

import numpy as np

from ..backends.device_qp import DeviceQP
from ..model.arrays import largest
from ..model.problem import Point
from ..model.result import Status
from ..model.types import Vector
from .certificates import leaned_on
from .evidence import proof_of_unboundedness
from .solution import infeasibility
from .verdict import Candidate, Verdict, measured

# A slack is uncertain by this share of the terms that it sums, and its reciprocal magnifies that.
_SLACK_NOISE = 1e-14
# Multipliers show that there is no interior if they prove it to this share of their size.
_NO_ROOM = 1e-7

_NO_INTERIOR = "The feasible region has no interior, so it has no centre. Make equalities of the tight ones among"
_UNBOUNDED = "The feasible region is unbounded, so it has no centre. The certificate's ray stays inside it."


def judge_center(qp: DeviceQP, candidate: Candidate) -> Verdict:
    """What the point, or the evidence that came with it, proves."""
    verdict = measured(qp, candidate.point)
    if proved := infeasibility(qp, verdict, candidate):
        return proved
    if candidate.offered and candidate.farkas is None and not candidate.converged:
        proof = _proof_of_no_interior(qp, verdict.point.multipliers)
        if proof is not None:
            return verdict._replace(status=Status.INFEASIBLE, proof=proof, remark=_NO_INTERIOR)
    slacks = _slacks(qp, verdict.values)
    if not ((slacks > 0).all() and verdict.is_feasible):
        return verdict._replace(measures=verdict.measures._replace(error=np.inf))
    verdict = _against_the_potential(qp, verdict, slacks)
    if candidate.ray is not None:
        # A direction stays inside the region if an objective that falls along it is unbounded.
        sloped = qp.host._replace(g=-candidate.ray / qp.natural.terms[: qp.n] ** 2)
        ray = proof_of_unboundedness(sloped, verdict.point.x, candidate.ray, qp.natural, convex=True)
        return verdict if ray is None else verdict._replace(status=Status.UNBOUNDED, proof=ray, remark=_UNBOUNDED)
    # Far out in an unbounded region the gradient is small too. Only a small Newton decrement rules that out.
    centered = candidate.converged and verdict.measures.error <= 1
    return verdict._replace(status=Status.OPTIMAL) if centered else verdict


def is_inside(verdict: Verdict) -> bool:
    """Whether the point is strictly inside the region, which is where the potential can be measured."""
    return verdict.measures.error < np.inf


def _slacks(qp: DeviceQP, values: Vector) -> Vector:
    """The lower and the upper slack of each term, which is infinite where it adds nothing to the potential."""
    host = qp.host
    ranged = host.lower < host.upper
    moving_rows = abs(host.A) @ (1.0 * ranged[: qp.n]) > 0
    movable = ranged & np.concatenate([ranged[: qp.n], moving_rows])
    slacks = np.where(ranged, [values - host.lower, host.upper - values], np.inf)
    slacks[(slacks <= 0) & ~movable] = np.inf
    return slacks


def _against_the_potential(qp: DeviceQP, verdict: Verdict, slacks: Vector) -> Verdict:
    """Measure the potential's gradient. An inequality's multiplier is 1 / slack, and an equality's is the method's."""
    host, n, x = qp.host, qp.n, verdict.point.x
    ranged, sizes = host.lower < host.upper, abs(host.A)
    multipliers = np.where(ranged, 1 / slacks[0] - 1 / slacks[1], verdict.point.multipliers)
    multipliers[:n] = np.where(ranged[:n], multipliers[:n], -(host.A.T @ multipliers[n:]))
    residual = np.abs(host.A.T @ multipliers[n:] + multipliers[:n])

    value_terms = np.concatenate([np.abs(x), sizes @ np.abs(x)])
    forces = (1 / slacks).sum(axis=0) + np.abs(multipliers)
    noise = _SLACK_NOISE * (forces + value_terms * (1 / slacks**2).sum(axis=0))
    allowed = qp.options.tol_rel * forces + noise
    natural = qp.natural.terms[:n]
    floor = qp.options.tol_abs + _SLACK_NOISE * largest(forces[:n] * natural) / natural
    allowed = allowed[:n] + sizes.T @ allowed[n:] + floor

    primal, dual = verdict.measures.primal, largest(residual)
    measures = verdict.measures._replace(
        error=largest(residual / (allowed + np.finfo(float).tiny)),
        objective=float(-np.log(slacks[slacks < np.inf]).sum()),
        dual=dual,
        gap=0.0,
        relative=max(primal / (1 + largest(verdict.values)), dual / (1 + largest(forces))),
    )
    sides = np.where(ranged, 0.0, verdict.sides)
    return verdict._replace(point=Point(x, multipliers), sides=sides, measures=measures)


def _proof_of_no_interior(qp: DeviceQP, multipliers: Vector) -> Vector | None:
    """Multipliers with A'y + z = 0, whose bounds sum to 0, hold each inequality that they lean on at its bound."""
    host, n, units = qp.host, qp.n, qp.natural.terms
    bounds, finite = leaned_on(host, multipliers)
    proof = np.where(finite, multipliers, 0.0)
    weight = largest((proof * units)[host.lower < host.upper])
    unbalanced = largest((host.A.T @ proof[n:] + proof[:n]) * units[:n])
    support = abs(float(bounds[finite] @ proof[finite]))
    return proof / largest(proof) if weight and max(unbalanced, support) <= _NO_ROOM * weight else None
