"""What the feasible barrier methods share: a first interior point, and the logarithmic barrier along a step."""

from __future__ import annotations

import math
from collections.abc import Generator
from typing import NamedTuple

from ..backends.device_qp import DeviceQP, Start, Terms
from ..backends.fusion import Scalar, Vec, fused, least, peak, total
from ..backends.host import patterns
from ..model.types import Namespace
from .interior_point.method import InteriorPoint, iterate
from .interior_point.newton import TINY, Iterate, sides
from .report import Report

# A point is interior once the equalities hold to this share of its size,
_EQUALITY_TOLERANCE = 1e-10
# and to this share of its least slack.
_WITHIN_SLACK = 1e-3
# A slack below this share of the size of the point is rounding.
_LEAST_SLACK = 1e-13
# Below this, x - log(1 + x) is taken from its series, since the difference would be all rounding.
_SERIES_BELOW = 1e-4
# The share of the way to the boundary that a step may go.
_TO_BOUNDARY = 0.99
# Armijo's test: a step must achieve this share of the decrease that is predicted.
_SUFFICIENT_DECREASE = 0.01
_MOST_HALVINGS = 40


class Line(NamedTuple):
    """A step's change to each slack, as a share of it."""

    lower: Vec
    upper: Vec


@fused
def _true_slacks(xp: Namespace, terms: Terms, u: Vec, direct: Vec) -> tuple[Vec, Vec, Scalar]:
    """Also a margin, which is positive if the point is interior."""
    has_l, has_u, equality = sides(xp, terms)
    value = xp.where(terms.row > 0, direct, u)
    s_l = xp.where(has_l, value - terms.lower, 1.0)
    s_u = xp.where(has_u, terms.upper - value, 1.0)
    size = peak(xp, xp.abs(value)) + 1
    smallest = least(xp, xp.minimum(s_l, s_u))
    missed = peak(xp, xp.abs(xp.where(equality, value - terms.lower, 0.0)))
    inequality_margin = smallest - _LEAST_SLACK * size
    equality_margin = xp.minimum(_EQUALITY_TOLERANCE * size, _WITHIN_SLACK * smallest) - missed
    return s_l, s_u, xp.minimum(inequality_margin, equality_margin)


def as_interior(qp: DeviceQP, u: Vec) -> Iterate | None:
    """The point with its slacks, and no multipliers, if it is strictly feasible."""
    direct, _ = qp.products(u)
    s_l, s_u, margin = _true_slacks(qp.backend, qp.terms, u, direct)
    if not qp.backend.read(margin)[0] > 0:
        return None
    return Iterate(u=u * (1 - qp.terms.row), s_l=s_l, s_u=s_u, z_l=0 * s_l, z_u=0 * s_u)


def without_objective(qp: DeviceQP) -> DeviceQP:
    return qp.with_data(H=patterns.zero_matrix(qp.n), g=0 * qp.host.g)


def find_interior(qp: DeviceQP, start: Start | None) -> Generator[Report, None, Iterate | None]:
    """Run the interior-point method with no objective until its point is strictly feasible."""
    if start:
        point = as_interior(qp, qp.stacked(start.x))
        if point is not None:
            return point
    method = InteriorPoint(without_objective(qp))
    method.start(1.0, Start(start.x) if start else None)
    for report in iterate(method):
        assert isinstance(report, Report)
        point = as_interior(qp, report.x)
        if point is not None:
            return point
        assert report.estimate is not None
        yield report._replace(estimate=report.estimate._replace(error=math.inf), converged=False)
    return None


@fused
def line_of(xp: Namespace, terms: Terms, point: Iterate, step: Vec, image: Vec) -> tuple[Line, Scalar]:
    """Also the fastest rate at which a slack shrinks."""
    has_l, has_u, _ = sides(xp, terms)
    rate = xp.where(terms.row > 0, image, step)
    line = Line(xp.where(has_l, rate / point.s_l, 0.0), xp.where(has_u, -rate / point.s_u, 0.0))
    return line, peak(xp, xp.maximum(-line.lower, -line.upper))


def longest_step(shrinking: float) -> float:
    """The step length, up to 1, that stays clear of the boundary when a slack shrinks at this rate."""
    return _TO_BOUNDARY / max(shrinking, _TO_BOUNDARY)


@fused
def _above_tangent(xp: Namespace, line: Line, length: float) -> Scalar:
    """How far the barrier ends above its tangent."""

    def of_one_side(change: Vec) -> Vec:
        exact = change - xp.log(xp.maximum(1 + change, TINY))
        return xp.where(xp.abs(change) < _SERIES_BELOW, change * change / 2, exact)

    return total(xp, of_one_side(length * line.lower) + of_one_side(length * line.upper))


def backtrack(
    qp: DeviceQP, line: Line, length: float, *, slope: float, curvature: float, mu: float
) -> tuple[float, float]:
    """Halve a step until a quadratic plus mu times the barrier falls enough. Returns it, and that change.

    `slope` is that of their sum, and `curvature` that of the quadratic alone.
    """
    for _ in range(_MOST_HALVINGS):
        predicted = length * (slope + length * curvature / 2)
        (above_tangent,) = qp.backend.read(_above_tangent(qp.backend, line, length))
        change = predicted + mu * above_tangent
        if change <= _SUFFICIENT_DECREASE * predicted < 0:
            return length, change
        length /= 2
        qp.ledger.counts["backtracks"] += 1
    return 0.0, 0.0
