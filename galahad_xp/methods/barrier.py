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
from .interior_point.newton import Iterate, sides
from .report import Report

# A point is interior once the equalities hold to this share of its size, and to the second of its least slack.
_FEASIBLE, _WITHIN_SLACK = 1e-10, 1e-3
# A slack below this share of the size of the point is rounding.
_THIN = 1e-13
# Below this, x - log(1 + x) is taken from its series, since the difference would be all rounding.
_SERIES = 1e-4
_SUFFICIENT, _MOST_HALVINGS = 0.01, 40


class Line(NamedTuple):
    """A step's change to each slack, as a share of it."""

    lower: Vec
    upper: Vec


@fused
def _true_slacks(xp: Namespace, terms: Terms, u: Vec, direct: Vec) -> tuple[Vec, Vec, Scalar]:
    """Also a margin, which is positive if the point is interior."""
    has_l, has_u, equality = sides(xp, terms)
    value = xp.where(terms.row > 0, direct, u)
    s_l, s_u = xp.where(has_l, value - terms.lower, 1.0), xp.where(has_u, terms.upper - value, 1.0)
    size, smallest = peak(xp, xp.abs(value)) + 1, least(xp, xp.minimum(s_l, s_u))
    missed = peak(xp, xp.abs(xp.where(equality, value - terms.lower, 0.0)))
    return (
        s_l,
        s_u,
        xp.minimum(smallest - _THIN * size, xp.minimum(_FEASIBLE * size, _WITHIN_SLACK * smallest) - missed),
    )


def as_interior(qp: DeviceQP, u: Vec) -> Iterate | None:
    """The point with its slacks, and no multipliers, if it is strictly feasible."""
    s_l, s_u, margin = _true_slacks(qp.backend, qp.terms, u, qp.products(u)[0])
    return Iterate(u * (1 - qp.terms.row), s_l, s_u, 0 * s_l, 0 * s_u) if qp.backend.read(margin)[0] > 0 else None


def without_objective(qp: DeviceQP) -> DeviceQP:
    return qp.with_data(H=patterns.zero_matrix(qp.n), g=0 * qp.host.g)


def find_interior(qp: DeviceQP, start: Start | None) -> Generator[Report, None, Iterate | None]:
    """Run the interior-point method with no objective until its point is strictly feasible."""
    if start and (point := as_interior(qp, qp.stacked(start.x))):
        return point
    method = InteriorPoint(without_objective(qp))
    method.start(1.0, start and Start(start.x))
    for report in iterate(method):
        if point := as_interior(qp, report.x):
            return point
        yield report._replace(estimate=report.estimate._replace(error=math.inf), claims=False)
    return None


@fused
def line_of(xp: Namespace, terms: Terms, point: Iterate, step: Vec, image: Vec) -> tuple[Line, Scalar]:
    """Also the fastest rate at which a slack shrinks."""
    has_l, has_u, _ = sides(xp, terms)
    rate = xp.where(terms.row > 0, image, step)
    line = Line(xp.where(has_l, rate / point.s_l, 0.0), xp.where(has_u, -rate / point.s_u, 0.0))
    return line, peak(xp, xp.maximum(-line.lower, -line.upper))


@fused
def _barrier_bend(xp: Namespace, line: Line, length: float) -> Scalar:
    """How far the barrier ends above its tangent."""

    def above(change: Vec) -> Vec:
        return xp.where(xp.abs(change) < _SERIES, change * change / 2, change - xp.log(xp.maximum(1 + change, 1e-300)))

    return total(xp, above(length * line.lower) + above(length * line.upper))


def backtrack(
    qp: DeviceQP, line: Line, length: float, slope: float, curvature: float, mu: float
) -> tuple[float, float]:
    """Halve a step until a quadratic plus mu times the barrier falls enough. Returns it, and that change."""
    for _ in range(_MOST_HALVINGS):
        smooth = length * (slope + length * curvature / 2)
        change = smooth + mu * qp.backend.read(_barrier_bend(qp.backend, line, length))[0]
        if change <= _SUFFICIENT * smooth < 0:
            return length, change
        length /= 2
        qp.ledger.counts["backtracks"] += 1
    return 0.0, 0.0
