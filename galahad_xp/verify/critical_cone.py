"""The critical cone at a stationary point: the ways in which its terms can move at no first-order cost.

Whether a distance or a multiplier is 0 is judged against the error of the point itself, after Facchinei, Fischer and
Kanzow, "On the accurate identification of active constraints" (1998). That does not depend on the origin of x.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..backends.host import patterns
from ..model.arrays import HostMatrix
from ..model.problem import QP, Point
from ..model.resident import row_counts
from ..model.types import Vector
from ..model.units import Units
from ..transforms.scaling import Scaling

# A term is on its bound if it is within this share of the products that sum to it,
_VALUE_ROUNDING = 1e-14
# or this share of the widest distance to a bound in its part of the problem,
_SHARE_OF_WIDTH = 1e-13
# or this many times the error of the point.
_DISTANCE_MARGIN = 10.0
# A multiplier may be 0 if it is below this share of the gradient's terms, or this many times the error of the point.
# Both are generous, since a direction that lets such a term go counts only if the objective does fall along it.
_MULTIPLIER_ROUNDING = 1e-11
_MULTIPLIER_MARGIN = 100.0


class Side(NamedTuple):
    """What it takes for each term to move one way."""

    cost: Vector  # the objective's slope, for each unit that the term moves
    room: Vector  # how far it can go before it meets a bound
    is_open: Vector  # whether that cost may be 0


class CriticalCone(NamedTuple):
    """All is in `units`, in which H is about 1 in each part of the problem that is not coupled to the rest."""

    qp: QP
    units: Units
    x: Vector
    up: Side
    down: Side
    negligible: Vector  # a cost or a room below this may be 0


def critical_cone(qp: QP, point: Point, natural: Units) -> CriticalCone:
    parts = _uncoupled_parts(qp)
    curvature = _largest_in_part(row_norms(Scaling(qp, natural).qp.H), parts)
    curved = curvature > 0
    units = natural._replace(terms=natural.terms / np.sqrt(np.where(curved, curvature, 1.0)))
    scaling = Scaling(qp, units)
    qp = scaling.qp
    x, multipliers = scaling.reduce(point)
    n = qp.n

    values = qp.values(x)
    penalty = np.full(values.size, np.inf) if qp.penalty is None else qp.penalty
    values = np.where(np.isinf(penalty), values.clip(qp.lower, qp.upper), values)
    to_lower = np.abs(values - qp.lower)
    to_upper = np.abs(qp.upper - values)
    distance = np.minimum(to_lower, to_upper)
    penalty_slope = np.where(values > qp.upper, penalty, 0.0) - np.where(values < qp.lower, penalty, 0.0)
    # The part of a multiplier that the term's own penalty does not explain, and only a bound can.
    reaction = np.abs(multipliers + penalty_slope)

    sizes = abs(qp.A)
    gradient_terms = abs(qp.H) @ np.abs(x) + np.abs(qp.g) + sizes.T @ np.abs(multipliers[n:])
    residual = np.abs(qp.H @ x + qp.g - qp.A.T @ multipliers[n:] - multipliers[:n])
    error = np.minimum(distance, reaction)
    error[:n] = np.maximum(error[:n], residual)
    error = _largest_in_part(error, parts)

    widths = np.maximum(np.nan_to_num(to_lower, posinf=0.0), np.nan_to_num(to_upper, posinf=0.0))
    width = np.minimum(_largest_in_part(widths, parts), natural.terms / units.terms)
    value_terms = np.concatenate([np.abs(x), sizes @ np.abs(x)])
    on_bound = distance <= _VALUE_ROUNDING * value_terms + _SHARE_OF_WIDTH * width + _DISTANCE_MARGIN * error
    at_lower = on_bound & (to_lower <= to_upper)
    at_upper = on_bound & ((to_upper < to_lower) | (qp.lower == qp.upper))
    below = (values < qp.lower) & ~on_bound
    above = (values > qp.upper) & ~on_bound
    negligible = _MULTIPLIER_ROUNDING * _largest_in_part(gradient_terms, parts) + _MULTIPLIER_MARGIN * error

    def side(outward: Vector, multiplier: Vector, room: Vector) -> Side:
        cost = np.where(on_bound, np.maximum(multiplier + np.where(outward, penalty, 0.0), 0.0), 0.0)
        return Side(cost, room, curved & (cost <= negligible))

    room_up = np.where(at_upper | above, np.inf, np.where(below, to_lower, to_upper))
    room_down = np.where(at_lower | below, np.inf, np.where(above, to_upper, to_lower))
    up = side(at_upper, multipliers, room_up)
    down = side(at_lower, -multipliers, room_down)
    return CriticalCone(qp, units, x, up, down, negligible)


def row_norms(matrix: HostMatrix) -> Vector:
    return np.sqrt((matrix * matrix) @ np.ones(matrix.shape[1]))


def _uncoupled_parts(qp: QP) -> Vector:
    """A label for each term. No entry of H or A joins terms with different labels."""
    if qp.is_on_a_gpu() or row_counts(qp.H).max() == qp.n:
        return np.zeros(qp.lower.size, dtype=np.intp)
    _, labels = connected_components(patterns.lower_triangle(qp.H, qp.A).to_scipy(), directed=False)
    return np.asarray(labels)


def _largest_in_part(sizes: Vector, parts: Vector) -> Vector:
    """For each term, the largest size in its part. There is a size for each term, or for each variable."""
    largest = np.zeros(parts.max() + 1)
    np.maximum.at(largest, parts[: sizes.size], sizes)
    return largest[parts]
