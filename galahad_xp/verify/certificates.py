"""Certificates that a problem has no solution: Farkas vectors and rays."""

from __future__ import annotations

import numpy as np

from ..model.arrays import largest
from ..model.problem import QP
from ..model.types import Vector
from ..model.units import Units

# A certificate's equations must hold this closely, in natural units, beside what it proves.
_CERTIFICATE_SLACK = 1e-6
# A certificate must prove more than this share of the sums behind it, which rounding cannot give.
_CERTIFICATE_MARGIN = 1e-11
# Entries and drifts of a ray below this share of its natural length are the noise of computing it.
_RAY_NOISE = 1e-9
# Curvature below this share of the products that sum to it is rounding.
_FLAT = 1e-14


def leaned_on(qp: QP, multipliers: Vector) -> tuple[Vector, Vector]:
    """The bound that each multiplier's sign refers to, and whether it is finite."""
    bounds = np.where(multipliers > 0, qp.lower, qp.upper)
    return bounds, np.isfinite(bounds)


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
