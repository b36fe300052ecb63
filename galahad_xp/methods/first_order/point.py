"""A point of the first-order method, with the multipliers and the face that go with it."""

from __future__ import annotations

from typing import NamedTuple

from ...backends.device_qp import DeviceQP, Terms
from ...backends.fusion import Vec, fused, indicator
from ...backends.matrix import Sums
from ...model.types import Namespace
from ..report import Report, report_on


class Point(NamedTuple):
    """`u` is x, then minus the row multipliers. `lag` is x - w, and `side` the face that the point is on."""

    u: Vec
    multipliers: Vec
    side: Vec
    lag: Vec
    sums: Sums

    def report(self, qp: DeviceQP, steps: int) -> Report:
        return report_on(qp, self.u, self.multipliers, steps, self.sums)


@fused
def _admissible(xp: Namespace, terms: Terms, u: Vec) -> Vec:
    has_bound = xp.isfinite(xp.where(u < 0, terms.lower, terms.upper))
    return xp.where(terms.row > 0, xp.where(has_bound, u, 0.0), xp.minimum(xp.maximum(u, terms.lower), terms.upper))


@fused
def _multipliers(xp: Namespace, terms: Terms, u: Vec, direct: Vec, adjoint: Vec) -> tuple[Vec, Vec]:
    """The multipliers that suit a point best, and the face that they hold it to."""
    gradient = direct + terms.g + adjoint
    is_held = ((gradient > 0) & (u <= terms.lower)) | ((gradient < 0) & (u >= terms.upper))
    multipliers = xp.where(terms.row > 0, -u, xp.where(is_held, gradient, 0.0))
    side = indicator(xp, multipliers < 0, u) - indicator(xp, multipliers > 0, u)
    return multipliers, xp.where(terms.lower == terms.upper, -1.0, side)


def point_at(qp: DeviceQP, u: Vec, lag: Vec | None = None) -> Point:
    """The point nearest to u with x in its bounds, and each multiplier on a bound that exists."""
    u = _admissible(qp.backend, qp.terms, u)
    sums = qp.sums(u)
    multipliers, side = _multipliers(qp.backend, qp.terms, u, sums.direct, sums.adjoint)
    return Point(u, multipliers, side, qp.backend.full(qp.n, 0.0) if lag is None else lag, sums)
