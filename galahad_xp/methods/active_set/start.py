"""The first point and working set. This is host work, done once."""

from __future__ import annotations

import math

from ...backends.device_qp import DeviceQP, Start
from ...backends.host import rank
from ...model.types import Vector
from .working_set import LEAST_PIVOTS

# A term of a given point is active if it is this near a bound, relative to its size.
_ACTIVE_TOLERANCE = 1e-9
# With fewer than this share of the variables curved, the solution is near a vertex, and so is the start.
_MOSTLY_CURVED = 0.5


def first_point(qp: DeviceQP, start: Start | None) -> tuple[Vector, Vector]:
    """x within its bounds, and the sides of a linearly independent working set."""
    host = qp.host
    if start:
        x = start.x
        hard = host.hard_part()
    else:
        x = 0 * host.g
        hard = host
    x = x.clip(hard.lower[: qp.n], hard.upper[: qp.n])

    sides = _candidate_sides(qp, x, start)
    if host.penalty is not None and start and start.multipliers is not None:
        # A soft term whose multiplier has reached its penalty is past its bound, not on it.
        sides *= abs(start.multipliers) < host.penalty
    least_pivot = LEAST_PIVOTS[0] if start else LEAST_PIVOTS[1]
    return x, rank.independent_sides(host.A, sides, least_pivot)


def _strategy(qp: DeviceQP, start: Start | None) -> str:
    """The option `working_set`, with "auto" decided."""
    if qp.options.working_set != "auto":
        return qp.options.working_set
    if start:
        return "warm"
    curved_share = (qp.host.H.diagonal() != 0).mean()
    return "equalities" if curved_share >= _MOSTLY_CURVED or not qp.convex else "active"


def _candidate_sides(qp: DeviceQP, x: Vector, start: Start | None) -> Vector:
    """The sides that the strategy asks for, which may be linearly dependent."""
    host = qp.host
    strategy = _strategy(qp, start)
    values = host.values(x)
    to_lower = abs(values - host.lower)
    to_upper = abs(host.upper - values)

    if strategy == "warm" and start and start.sides is not None:
        at_lower = (start.sides < 0) & (to_lower < math.inf)
        at_upper = (start.sides > 0) & (to_upper < math.inf)
        sides = 1.0 * start.sides * (at_lower | at_upper)
        # Terms with no multiplier are left to join again if they must, since they may depend on the rest.
        if start.multipliers is not None and start.multipliers.any():
            sides *= start.multipliers != 0
        return sides

    upper_is_nearer = to_upper < to_lower
    lower_is_nearer = (to_lower <= to_upper) & (to_lower < math.inf)
    nearest: Vector = 1.0 * upper_is_nearer - lower_is_nearer
    if strategy == "empty":
        return 0 * nearest
    if strategy == "equalities":
        return nearest * (host.lower == host.upper)
    if strategy == "most":
        return nearest
    distance = to_lower.clip(None, to_upper)
    return nearest * (distance <= _ACTIVE_TOLERANCE * (1 + abs(values)))
