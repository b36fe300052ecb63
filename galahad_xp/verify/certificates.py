"""The tests of a Farkas vector and of a ray. Each sum is held to the rounding of its own terms.

A vector that passes is an exact certificate of a problem whose entries differ from the user's in their last digits.
Neither the units nor the origin nor the size of any other variable comes into that.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..model.arrays import largest
from ..model.problem import QP
from ..model.resident import on_host
from ..model.types import Vector
from .least_norm import least_norm_solution

EPSILON = 2.0**-52
# A sum counts as 0 up to this share of its terms, which covers the rounding of the data and of the sum.
CANCELLED = 32 * EPSILON
# Curvature counts as negative beyond this share of its terms. A covariance with few digits can have less.
_NEGATIVE_CURVATURE = 1e-6
# A fall must exceed what a curvature too small to be stored would account for, at the size of g. Among few variables
# g may be small by chance, so the margin is 1 + this over their number.
_FEW_VARIABLES = 20
# A fall must be this share of the terms of (H ray)'x, where x minimises the objective across the ray.
_TILT_MARGIN = 1e-10


def leaned_on(qp: QP, multipliers: Vector) -> tuple[Vector, Vector]:
    """The bound that each multiplier's sign refers to, and whether it is finite."""
    bounds = np.where(multipliers > 0, qp.lower, qp.upper)
    return bounds, np.isfinite(bounds)


def support(qp: QP, multipliers: Vector) -> float:
    """The sum of the bounds that the multipliers lean on, weighted by them."""
    bounds, finite = leaned_on(qp, multipliers)
    return float(bounds[finite] @ multipliers[finite])


def farkas_vector(qp: QP, y: Vector) -> Vector | None:
    """The stacked (z, y), if A'y + z = 0 and the support is positive. Then no x meets the bounds."""
    n = qp.n
    if not 0 < largest(y) < np.inf:
        return None
    balanced = np.concatenate([-(qp.A.T @ y), y])
    column_terms = abs(qp.A).T @ np.abs(y)
    vector = balanced.copy()
    vector[:n][np.abs(vector[:n]) <= CANCELLED * column_terms] = 0.0
    bounds, finite = leaned_on(qp, vector)
    if not finite[vector != 0].all():
        return None
    # The rounding of a column counts at its bound, or with no multiplier at the least size that x can have.
    bounds = np.where(vector != 0, bounds, np.clip(0.0, qp.lower, qp.upper))
    support_terms = np.abs(bounds[:n]) @ column_terms + np.abs(bounds[n:]) @ np.abs(y)
    if not bounds @ vector > CANCELLED * support_terms:
        return None
    # Bounds take up the rounding of their columns too, unless they are so large that it would spoil the support.
    balanced[~leaned_on(qp, balanced)[1]] = 0.0
    if support(qp, balanced) > bounds @ vector / 2:
        vector = balanced
    return vector / largest(vector)


def fixed_variables(qp: QP) -> Vector:
    hard = qp.hard_part()
    return (hard.lower == hard.upper)[: qp.n]


def descent_ray(qp: QP, x: Vector, ray: Vector, *, convex: bool) -> Vector | None:
    """The ray, if x + t * ray meets no hard bound and the objective falls without limit."""
    if not 0 < largest(ray) < np.inf:
        return None
    change = qp.values(ray)
    change_terms = np.concatenate([np.abs(ray), abs(qp.A) @ np.abs(ray)])
    meets_bound = leaned_on(qp, -change)[1] & (np.abs(change) > CANCELLED * change_terms)
    prices = np.full(change.size, np.inf) if qp.penalty is None else qp.penalty
    cost = prices[meets_bound] @ np.abs(change[meets_bound])
    if cost == np.inf:
        return None

    bend = qp.H @ ray
    bend_terms = abs(qp.H) @ np.abs(ray)
    curvature = float(ray @ bend)
    curvature_terms = np.abs(ray) @ bend_terms
    if not convex and curvature < -_NEGATIVE_CURVATURE * curvature_terms:
        return ray / largest(ray)
    if convex:  # H is 0 along a flat ray, so there the slope depends only on the fixed variables
        fixed = fixed_variables(qp)
        flat = bool((np.abs(bend) <= CANCELLED * bend_terms)[~fixed].all())
        x = np.where(fixed, x, 0.0)
    else:
        flat = curvature <= CANCELLED * curvature_terms
    fall = -(qp.g @ ray + x @ bend + cost)
    fall_terms = np.abs(qp.g) @ np.abs(ray) + np.abs(x) @ bend_terms + cost
    if not (flat and fall > CANCELLED * fall_terms):
        return None
    if curvature_terms > 0 and fall <= _fall_from_rounding_of_h(qp, ray, curvature, bend_terms > 0):
        return None
    return ray / largest(ray)


def _fall_from_rounding_of_h(qp: QP, ray: Vector, curvature: float, coupled: Vector) -> float:
    """The fall that a bounded problem could show, along a ray that is flat only because entries of H cancel.

    Take least squares, with H = R'R and g = -R's. Where R shrinks a direction to 1e-8, H loses it altogether, but
    g keeps 1e-8 of its size. And if H is nearly flat in other directions too, its rounding tilts the ray into them.
    `coupled` marks the variables that H links to the ray.
    """
    diagonal = np.abs(qp.H.diagonal())
    curved = np.flatnonzero((diagonal > 0) & coupled)
    if not ray[curved].any():
        return 0.0
    scale = 1 / np.sqrt(diagonal[curved])
    scaling = sp.diags_array(scale)
    H = sp.csr_array(scaling @ sp.csr_array(on_host(qp.H[curved][:, curved])) @ scaling)
    g = qp.g[curved] * scale
    direction = np.abs(ray[curved]) / scale

    hidden_curvature = EPSILON * (direction @ direction) + max(curvature, 0.0)
    margin = 1 + _FEW_VARIABLES / curved.size
    by_curvature = margin * np.sqrt(hidden_curvature) * np.linalg.norm(g)
    minimizer = least_norm_solution(H, -g, cutoff=_TILT_MARGIN)
    by_tilt = _TILT_MARGIN * (np.abs(minimizer) @ (abs(H) @ direction))
    return float(max(by_curvature, by_tilt))
