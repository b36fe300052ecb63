"""With no solution, the iterates drift along a Farkas vector or a ray.

Applegate, Díaz, Lu and Lubin, "Infeasibility detection with primal-dual hybrid gradient for large-scale linear
programming", SIAM Journal on Optimization 34, 2024.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ...backends.device_qp import DeviceQP, Terms
from ...backends.fusion import Scalar, Vec, fused, total
from ...model.types import Namespace
from .point import Point

# Evidence is offered from this sign on, each time that it has fallen to this share.
_SUSPICIOUS, _CLEARER = 1e-3, 0.05
# The setting is held while each run brings the sign down to this share, and not again until the steps have grown so.
_SETTLING, _PAUSE = 0.7, 2.0


class Drift(NamedTuple):
    """Each sign tends to 0 if `moved` tends to such a certificate. Near a solution it is 1 or more."""

    moved: Vec
    farkas_sign: float
    ray_sign: float
    changes: float  # the terms that have joined or left the face


@fused
def _signs(
    xp: Namespace,
    terms: Terms,
    u: Vec,
    direct: Vec,
    multipliers: Vec,
    moved: Vec,
    moved_direct: Vec,
    moved_adjoint: Vec,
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
    return xp.where(support > 0, unsupported / support, math.inf), xp.where(descent > 0, resistance / descent, math.inf)


def drift_between(qp: DeviceQP, old: Point, new: Point) -> Drift:
    backend, moved = qp.backend, new.u - old.u
    products = new.sums.direct - old.sums.direct, new.sums.adjoint - old.sums.adjoint
    signs = _signs(backend, qp.terms, new.u, new.sums.direct, new.multipliers, moved, *products)
    return Drift(moved, *backend.read(*signs, total(backend.xp, backend.xp.abs(new.side - old.side))))


class Suspicion:
    def __init__(self) -> None:
        self._worth_an_offer = {"farkas": _SUSPICIOUS, "ray": _SUSPICIOUS}
        self._held_at: float | None = None  # the last sign, while the setting is held
        self._next_hold = 0.0

    def is_worth_an_offer(self, kind: str, sign: float) -> bool:
        if not sign < self._worth_an_offer[kind]:
            return False
        self._worth_an_offer[kind] = _CLEARER * sign
        return True

    def holds_the_setting(self, drift: Drift, steps: int, *, runs_away: bool) -> bool:
        """Each change of the step lengths disturbs the drift, so they are left alone while a sign is falling.

        `runs_away` says that sigma is at its limit, as it is for a conflict too slight to show yet.
        """
        sign = min(drift.farkas_sign, drift.ray_sign)
        if self._held_at is None:
            self._held_at = math.inf if (sign < 1 or runs_away) and steps >= self._next_hold else None
        elif sign < _SETTLING * self._held_at:
            self._held_at = sign
        else:
            self._held_at, self._next_hold = None, _PAUSE * steps
        return self._held_at is not None
