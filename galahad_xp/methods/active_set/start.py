"""The first point and working set. This is host work, done once."""

from __future__ import annotations

import math

from ...backends.device_qp import DeviceQP, Start
from ...backends.host import rank
from ...model.types import Vector
from .working_set import LEAST_PIVOTS

# A term of a given point is active if it is this near a bound, beside its size.
_ACTIVE = 1e-9
# With fewer than this share of the variables curved, the solution is near a vertex, and so is the start.
_MOSTLY_CURVED = 0.5


def first_point(qp: DeviceQP, start: Start | None) -> tuple[Vector, Vector]:
    """x within its bounds, and the sides of a linearly independent working set."""
    host, n, kind = qp.host, qp.n, qp.options.working_set
    hard = host.hard_part() if start else host
    x = (start.x if start else 0 * host.g).clip(hard.lower[:n], hard.upper[:n])
    values = host.values(x)
    below, above = abs(values - host.lower), abs(host.upper - values)
    nearest = (above < below) * 1.0 - ((below <= above) & (below < math.inf))
    equalities = nearest * (host.lower == host.upper)
    if kind == "auto":
        curved = (host.H.diagonal() != 0).mean() >= _MOSTLY_CURVED
        kind = "warm" if start else "equalities" if curved or not qp.convex else "active"
    sides: Vector
    if kind == "warm" and start and start.sides is not None:
        exists = ((start.sides < 0) & (below < math.inf)) | ((start.sides > 0) & (above < math.inf))
        sides = 1.0 * start.sides * exists
        # Terms with no multiplier are left to join again if they must, since they may depend on the rest.
        if start.multipliers is not None and start.multipliers.any():
            sides *= start.multipliers != 0
    elif kind in ("warm", "active"):
        sides = nearest * (below.clip(None, above) <= _ACTIVE * (1 + abs(values)))
    else:
        sides = {"empty": 0 * nearest, "equalities": equalities, "most": nearest}[kind]
    if host.penalty is not None and start and start.multipliers is not None:
        sides *= abs(start.multipliers) < host.penalty
    return x, rank.independent_sides(host.A, sides, LEAST_PIVOTS[0 if start else 1])
