"""A point of the first-order method, and what the drift from one to another says of the problem."""

from __future__ import annotations

from typing import NamedTuple

from ...backends.device_qp import DeviceQP, Terms
from ...backends.fusion import Scalar, Vec, fused, indicator, total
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


class Drift(NamedTuple):
    """With no solution, the iterates drift along a Farkas vector or a ray. Each sign is then near 0, and else over 1.

    Applegate, Díaz, Lu and Lubin, "Infeasibility detection with primal-dual hybrid gradient for large-scale linear
    programming", SIAM Journal on Optimization 34, 2024.
    """

    moved: Vec
    farkas_sign: float
    ray_sign: float
    changes: float  # the terms that have joined or left the face


@fused
def _signs(
    xp: Namespace, terms: Terms, u: Vec, direct: Vec, multipliers: Vec, moved: Vec, moved_direct: Vec, moved_adjoint: Vec
) -> tuple[Scalar, Scalar]:
    """What each certificate lacks, at the size of the point, over what it shows."""
    row = terms.row > 0
    farkas = xp.where(row, -moved, moved_adjoint)
    leaned_on = xp.where(farkas > 0, terms.lower, terms.upper)
    support = total(xp, xp.where(xp.isfinite(leaned_on), leaned_on, 0.0) * farkas)
    size = 1 + xp.abs(xp.where(row, direct, u))
    unsupported = total(xp, xp.where(xp.isfinite(leaned_on), 0.0, xp.abs(farkas) * size))

    change = xp.where(row, moved_direct, moved)
    is_blocked = xp.isfinite(xp.where(change > 0, terms.upper, terms.lower))
    blocked = xp.where(is_blocked, xp.abs(change) * (1 + xp.abs(multipliers)), 0.0)
    resistance = total(xp, blocked + xp.where(row, 0.0, xp.abs(moved_direct)))
    descent = -total(xp, terms.g * moved)
    return xp.where(support > 0, unsupported / support, 1.0), xp.where(descent > 0, resistance / descent, 1.0)


def drift_between(qp: DeviceQP, old: Point, new: Point) -> Drift:
    backend, moved = qp.backend, new.u - old.u
    products = new.sums.direct - old.sums.direct, new.sums.adjoint - old.sums.adjoint
    signs = _signs(backend, qp.terms, new.u, new.sums.direct, new.multipliers, moved, *products)
    return Drift(moved, *backend.read(*signs, total(backend.xp, backend.xp.abs(new.side - old.side))))
