"""Turn a nearly optimal interior point into an exact solution, by guessing which terms are active."""

from __future__ import annotations

import contextlib
import math

from ...backends.device_qp import DeviceQP, Terms
from ...backends.fusion import Vec, fused, indicator
from ...linalg.errors import FactorizationError
from ...linalg.saddle import SaddleSystem
from ...model.types import Namespace
from ..face import solve_face
from ..report import Report
from .newton import Iterate, rms, sides

_MOST_GUESSES = 4


@fused
def _guess(xp: Namespace, terms: Terms, point: Iterate) -> Vec:
    """A side is active if its multiplier is larger than its slack, each beside the others of its kind."""
    size, force = rms(xp, (1 - terms.row) * point.u), rms(xp, point.z_l + point.z_u) + rms(xp, terms.g)
    at_lower, at_upper = point.z_l / point.s_l, point.z_u / point.s_u
    active = xp.maximum(at_lower, at_upper) * (size + 1e-6) > force + 1e-6
    return xp.where(
        sides(xp, terms)[2],
        -1.0,
        xp.where(at_lower > at_upper, -1.0, xp.ones_like(point.u)) * indicator(xp, active, point.u),
    )


def polish(qp: DeviceQP, system: SaddleSystem, point: Iterate) -> Report | None:
    """The best that a few guesses give. Each corrects the last, for as long as that changes ever fewer terms."""
    side = _guess(qp.backend, qp.terms, point)
    best = None
    changes = math.inf
    with contextlib.suppress(FactorizationError):
        for _ in range(_MOST_GUESSES):
            face = solve_face(qp, system, point.u, side)
            if best is None or face.report.error < best.error:
                best = face.report
            if not 0 < face.changes <= changes:
                break
            side, changes = face.side, face.changes
    return best
