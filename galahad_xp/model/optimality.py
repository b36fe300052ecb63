"""First-order optimality and certificates, measured on a problem's own data.

A relative tolerance has to hold twice: in the user's units, against 1 + the largest term of a
sum, and in the problem's natural units, where no row or variable can hide behind a larger one.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .arrays import largest
from .problem import QP, Point
from .result import Residuals
from .types import Vector

# Where the terms of a sum cancel or vanish, this share of their natural size stands in for them.
# At the default tolerance that allows about 50 rounding errors.
VANISHING = 1e-6
# A certificate's equations must hold this closely, in natural units, beside what it proves.
_CERTIFICATE_SLACK = 1e-6
# A certificate must prove more than this share of the sums behind it, which rounding cannot give.
_CERTIFICATE_MARGIN = 1e-11
# Entries and drifts of a ray below this share of its natural length are the noise of computing it.
_RAY_NOISE = 1e-9
# Curvature below this share of the products that sum to it is rounding.
_FLAT = 1e-14
# A term this near a bound, in natural units, is on it whatever its multiplier.
ON_BOUND = 1e-13


class Units(NamedTuple):
    """Natural units: divided by these, the entries of the problem are about 1."""

    terms: Vector  # of the stacked (x, Ax)
    objective: float


class Tolerance(NamedTuple):
    absolute: float
    relative: float


class Assessment(NamedTuple):
    """Errors are in multiples of what the tolerance allows, so a point passes at 1 or less."""

    values: Vector
    objective: float
    residuals: Residuals
    primal_error: float
    error: float
    signed_gap: float = 0.0
    gap_terms: float = 0.0


def leaned_on(qp: QP, multipliers: Vector) -> tuple[Vector, Vector]:
    """The bound that each multiplier's sign refers to, and whether it is finite."""
    bounds = np.where(multipliers > 0, qp.lower, qp.upper)
    return bounds, np.isfinite(bounds)


def assess(qp: QP, point: Point, units: Units, tolerance: Tolerance) -> Assessment:
    x, multipliers = point
    n = qp.n
    values, Hx, Aty, z = qp.values(x), qp.H @ x, qp.A.T @ multipliers[n:], multipliers[:n]
    bounds, finite = leaned_on(qp, multipliers)
    # Rounding decides a gap this close to 0, so it is summed in the usual order: rows, then bounds.
    order = np.flatnonzero(finite)
    order = np.concatenate([order[order >= n], order[order < n]])
    quadratic, linear, support = x @ Hx, qp.g @ x, bounds[order] @ multipliers[order]

    violation, imbalance, price = qp.violations(values), np.where(finite, 0, np.abs(multipliers)), 0.0
    if qp.penalty is not None:
        soft = np.isfinite(qp.penalty)
        price, violation[soft] = float(qp.penalty[soft] @ violation[soft]), 0
        imbalance = np.maximum(imbalance, np.abs(multipliers) - qp.penalty)
    imbalance[:n] = np.maximum(imbalance[:n], np.abs(Hx + qp.g - Aty - z))
    forces, reactions = np.maximum(np.abs(Hx), np.abs(qp.g)), np.maximum(np.abs(Aty), np.abs(z))
    signed_gap = float(quadratic + linear + price - support)
    primal, dual, gap = largest(violation), largest(imbalance), abs(signed_gap)
    primal_terms, dual_terms = 1 + largest(values), 1 + max(largest(forces), largest(reactions))
    gap_terms = max(abs(quadratic), abs(linear), abs(support), price)
    relative = max(primal / primal_terms, dual / dual_terms, gap / (1 + gap_terms))
    objective = float(qp.f + linear + quadratic / 2 + price)
    if not np.isfinite(primal + dual + gap):
        return Assessment(values, objective, Residuals(*[np.inf] * 4), np.inf, np.inf)

    per_term = units.objective / units.terms
    size = max(largest(values / units.terms), VANISHING)
    force = largest(forces / per_term[:n]) + VANISHING * max(size, largest(reactions / per_term[:n]))

    def error(residual: Vector | float, terms: float, natural: Vector | float) -> float:
        return float(np.max(residual / (tolerance.absolute + tolerance.relative * np.minimum(terms, natural))))

    primal_error = error(violation, primal_terms, size * units.terms)
    dual_error = error(imbalance, dual_terms, force * per_term)
    gap_error = error(gap, 1 + gap_terms, gap_terms + VANISHING * size * force * units.objective)
    residuals = Residuals(primal, dual, gap, float(relative))
    worst = max(primal_error, dual_error, gap_error)
    return Assessment(values, objective, residuals, primal_error, worst, signed_gap, gap_terms)


def farkas_vector(qp: QP, y: Vector, units: Units) -> Vector | None:
    """The stacked (z, y) that proves infeasibility, if these row multipliers lead to one."""
    n = qp.n
    vector = np.concatenate([np.zeros(n), y])
    vector[~leaned_on(qp, vector)[1]] = 0
    vector[:n] = -(qp.A.T @ vector[n:])
    bounds, finite = leaned_on(qp, vector)
    unbalanced = largest((vector * units.terms)[~finite])
    vector[~finite] = 0
    parts = bounds[finite] * vector[finite]
    proof = parts.sum()
    if not proof > _CERTIFICATE_MARGIN * (np.abs(parts).sum() + largest(vector * units.terms)):
        return None
    # A feasible x would need natural size proof / unbalanced, which must dwarf the bounds in use.
    reach = max(1.0, np.abs(parts).sum() / np.abs(vector * units.terms).sum())
    return vector / largest(vector) if unbalanced * reach <= _CERTIFICATE_SLACK * proof else None


def descent_ray(qp: QP, x: Vector, ray: Vector, units: Units, *, convex: bool) -> Vector | None:
    """The ray, cleared of noise, if x + t * ray meets no bound and the objective falls without limit."""
    n, soft, qp = qp.n, qp, qp.hard_part()
    length = largest(ray / units.terms[:n])
    if not 0 < length < np.inf:
        return None
    blocked = leaned_on(qp, -qp.values(ray))[1][:n]
    ray = np.where(blocked | (np.abs(ray / units.terms[:n]) <= _RAY_NOISE * length), 0.0, ray / length)
    change = qp.values(ray) / units.terms
    drift = largest(change[leaned_on(qp, -change)[1]])
    bend = qp.H @ ray
    curvature, curvature_size = ray @ bend, np.abs(ray) @ (abs(qp.H) @ np.abs(ray))
    if not convex and curvature < -_CERTIFICATE_SLACK * curvature_size:
        return ray / largest(ray) if drift <= _RAY_NOISE else None
    # A convex H is 0 along a flat ray, so there the slope does not depend on x.
    gradient = qp.g if convex else qp.g + qp.H @ x
    steepness = np.abs(gradient) @ np.abs(ray)
    fall = -(gradient @ ray) - _CERTIFICATE_MARGIN * steepness
    if soft.penalty is not None:
        priced = np.isfinite(soft.penalty) & leaned_on(soft, -change)[1]
        fall -= soft.penalty[priced] @ np.abs(change * units.terms)[priced]
    straight = drift <= _RAY_NOISE and drift * steepness <= _CERTIFICATE_SLACK * fall
    return ray / largest(ray) if fall > 0 and straight and curvature <= _FLAT * curvature_size else None


def activity(qp: QP, values: Vector, multipliers: Vector, units: Units, reach: Sequence[Any] | None = None) -> Vector:
    """-1, 0 or 1 for each term, which is at its lower or upper bound if it is within `reach` of it.

    By default that is if it is nearer to the bound than its multiplier is to 0, in natural units.
    """
    pull, exact = multipliers * units.terms**2 / units.objective, ON_BOUND * (units.terms + np.abs(values))
    below, above = (np.maximum(distance, exact) for distance in reach or (pull, -pull))
    at_lower, at_upper = values - qp.lower <= below, qp.upper - values <= above
    at_lower &= ~at_upper | (values - qp.lower <= qp.upper - values)
    at_upper &= ~at_lower
    side = at_upper.astype(np.int32) - at_lower
    return np.where(qp.lower == qp.upper, np.where(multipliers < 0, 1, -1), side).astype(np.int32)
