"""The second-order condition: no direction in the critical cone has negative curvature.

For a quadratic program that is both necessary and sufficient for a local minimum (Contesse, 1980). An active term
is weak if its multiplier is 0, so that it can leave its bound at no first-order cost.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..backends.host import patterns
from ..model.arrays import HostMatrix, largest
from ..model.problem import QP, Point
from ..model.resident import on_host
from ..model.types import Vector
from ..model.units import Units
from .copositivity import Search, search_cone
from .critical_cone import CriticalCone, critical_cone, row_norms
from .null_space import Face, edges, is_definite_on, least_curved

# Negative curvature below this share of its row of H is allowed. The floor covers the rounding of a null space.
_CURVATURE_TOLERANCE = 1e-9
_CURVATURE_FLOOR = 1e-14
# Weak terms are let go this many at a time, which bounds the dense matrices.
_GROUP = 500
# A term that moves at less than this share of the fastest is still.
_STILL = 1e-9
# Where small multipliers outweigh a direction's curvature, the terms that cost this share of the dearest are held,
_DEAR = 0.1
# and the search is repeated up to this many times.
_MOST_SEARCHES = 20


class Finding(NamedTuple):
    """If the condition fails, `lower_point` is a feasible x with a lower objective, where one was found.

    If it holds, `exhaustive` says whether every way to let the weak terms go was covered.
    """

    holds: bool
    lower_point: Vector | None = None
    weak_terms: int = 0
    exhaustive: bool = True


def examine(qp: QP, point: Point, natural: Units) -> Finding:
    """The point must be stationary."""
    cone = critical_cone(qp, point, natural)
    n, H, A = qp.n, cone.qp.H, cone.qp.A
    H = patterns.with_diagonal(H, H.diagonal() + _CURVATURE_TOLERANCE * row_norms(H) + _CURVATURE_FLOOR)
    free = cone.up.is_open & cone.down.is_open
    weak = cone.up.is_open ^ cone.down.is_open
    weak_terms = int(weak.sum())

    def face(moving: Vector) -> Face:
        return Face(H, A, moving[:n], ~moving[n:])

    if is_definite_on(face(free | weak)):
        return Finding(True, weak_terms=weak_terms)
    if not weak_terms or not is_definite_on(face(free)):
        direction = least_curved(face(free))
        if direction is None:
            return Finding(False)
        if _longest_step(cone, -direction) > _longest_step(cone, direction):
            direction = -direction
        return Finding(False, _lower_point(cone, direction))

    signs = np.where(cone.up.is_open, 1.0, -1.0)
    for _ in range(_MOST_SEARCHES):
        direction, exhaustive = _let_go(face(free), np.flatnonzero(weak), signs)
        if direction is None:
            return Finding(True, weak_terms=weak_terms, exhaustive=exhaustive)
        lower_point = _lower_point(cone, direction)
        if lower_point is not None:
            return Finding(False, lower_point)
        rates = _rates(cone, direction)
        blocking = free & (rates != 0) & (_room(cone, rates) <= cone.negligible)
        if blocking.any():  # these are on their bounds after all
            free = free & ~blocking
            weak = weak | blocking
            signs[blocking] = -np.sign(rates[blocking])
        else:
            costs = _costs(cone, direction)
            weak = weak & (costs < _DEAR * costs.max())
    return Finding(True, weak_terms=weak_terms, exhaustive=False)


def _let_go(face: Face, weak: Vector, signs: Vector) -> Search:
    """Look for negative curvature off the face, along which each weak term stays, or moves with its sign."""
    H: HostMatrix = on_host(face.H)
    exhaustive = weak.size <= _GROUP
    for start in range(0, weak.size, _GROUP):
        group = weak[start : start + _GROUP]
        directions, limits, complete = edges(face, group, signs[group])
        curvatures = directions.T @ (H @ directions)
        found = search_cone((curvatures + curvatures.T) / 2, limits)
        if found.direction is not None:
            return Search(directions @ found.direction)
        exhaustive = exhaustive and complete and found.exhaustive
    return Search(None, exhaustive)


def _rates(cone: CriticalCone, direction: Vector) -> Vector:
    """How fast each term moves. One that moves where the cone is closed does so by rounding alone."""
    rates = cone.qp.values(direction)
    is_open = np.where(rates > 0, cone.up.is_open, cone.down.is_open)
    return np.where(is_open & (np.abs(rates) > _STILL * largest(rates)), rates, 0.0)


def _costs(cone: CriticalCone, direction: Vector) -> Vector:
    """Each term's part of the objective's slope."""
    rates = _rates(cone, direction)
    return np.where(rates > 0, cone.up.cost, np.where(rates < 0, cone.down.cost, 0.0)) * np.abs(rates)


def _room(cone: CriticalCone, rates: Vector) -> Vector:
    return np.where(rates > 0, cone.up.room, cone.down.room)


def _longest_step(cone: CriticalCone, direction: Vector) -> float:
    rates = _rates(cone, direction)
    moving = rates != 0
    return float((_room(cone, rates)[moving] / np.abs(rates[moving])).min(initial=np.inf))


def _lower_point(cone: CriticalCone, direction: Vector) -> Vector | None:
    """The user's x at the first bound along a direction, if the objective is lower there."""
    curvature = direction @ (cone.qp.H @ direction)
    if not curvature < 0:
        return None
    break_even = 2 * _costs(cone, direction).sum() / -curvature
    step_length = _longest_step(cone, direction)
    if step_length == np.inf:
        step_length = 2 * break_even + (1 + largest(cone.x[direction != 0])) / largest(direction)
    if not step_length > break_even:
        return None
    return (cone.x + step_length * direction) * cone.units.terms[: cone.qp.n]
