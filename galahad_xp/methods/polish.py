"""Turn a nearly optimal point into an exact solution, by guessing which terms are active.

Each guess is a face, whose solution corrects the guess: the primal-dual active-set step of Hintermüller, Ito and
Kunisch, "The primal-dual active set strategy as a semismooth Newton method", SIAM Journal on Optimization 13, 2002.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator

from ..backends.device_qp import DeviceQP, Start
from ..backends.fusion import Vec
from ..linalg.errors import FactorizationError
from ..linalg.saddle import SaddleSystem
from . import precise
from .face import Face, ending_at, measured_face, step_on_face
from .report import Report, has_cancelled

MOST_GUESSES = 4
# A face is solved again from its own solution this often, while that shrinks the error to this share.
_MOST_REPEATS, _PROGRESS = 3, 0.5
# No other face could be told to be better than one whose inexactness is this low.
_BEYOND_DOUBT = 0.1
# Another solution on the same face is preferred if the terms of its x'Hx are at most this share.
_FAR_SMALLER = 1e-3


def polish(qp: DeviceQP, start: Start | None) -> Iterator[Report]:
    """As a method of its own, from another's point and sides."""
    assert start is not None
    assert start.multipliers is not None
    assert start.sides is not None
    upload = qp.backend.upload
    u = qp.stacked(start.x) - qp.terms.row * upload(start.multipliers)
    if best := best_face(qp, SaddleSystem(qp), u, upload(start.sides)):
        yield best


def best_face(qp: DeviceQP, system: SaddleSystem, u: Vec, side: Vec) -> Report | None:
    """The best that a few guesses give. Each corrects the last, for as long as that changes ever fewer terms."""
    best = None
    changes = math.inf
    with contextlib.suppress(FactorizationError):
        for _ in range(MOST_GUESSES):
            face = solved_well(qp, system, u, side)
            if best is None or face.report.is_better_than(best):
                best = face.report
            elif best.inexactness <= 1:
                break
            if best.inexactness <= _BEYOND_DOUBT or not 0 < face.changes <= changes:
                break
            side, changes = face.side, face.changes
    return best


def solved_well(qp: DeviceQP, system: SaddleSystem, u: Vec, side: Vec, *, factorized: bool = False) -> Face:
    """Minimise on a face, and take more trouble if it seems to be the right one."""
    face = measured_face(qp, step_on_face(qp, system, u, side, factorized=factorized))
    for _ in range(_MOST_REPEATS):
        if face.report.inexactness <= _BEYOND_DOUBT or (face.changes and not face.report.converged):
            break
        again = measured_face(qp, step_on_face(qp, system, face.u, side, factorized=True))
        if not again.report.inexactness < _PROGRESS * face.report.inexactness:
            break
        face = again
    if _is_in_doubt(qp, face):
        face = _nearest_to_the_origin(qp, system, face, side)
    if _is_in_doubt(qp, face) and precise.is_affordable(qp):
        refined = precise.refined_on_face(qp, face.u, side)
        if refined is not None:
            return measured_face(qp, ending_at(qp, refined, side))
    return face


def _nearest_to_the_origin(qp: DeviceQP, system: SaddleSystem, face: Face, side: Vec) -> Face:
    """Of many solutions, the interior methods find the middle one. Within very wide bounds, that is mostly rounding."""
    near = measured_face(qp, step_on_face(qp, system, 0 * face.u, side, factorized=True))
    ours, theirs = near.report.estimate, face.report.estimate
    if ours is None or theirs is None or not near.report.converged or near.changes:
        return face
    return near if ours.objective_terms < _FAR_SMALLER * theirs.objective_terms else face


def _is_in_doubt(qp: DeviceQP, face: Face) -> bool:
    """Whether a face that seems right falls short, or shows signs of an ill-conditioned H."""
    estimate = face.report.estimate
    if estimate is None or (face.changes and not face.report.converged):
        return False
    if not face.report.converged:
        return True
    held_back = not face.changes and estimate.inexactness > 1
    cancelled = has_cancelled(estimate.objective + qp.host.f * qp.units.objective, estimate.objective_terms)
    return qp.options.wants_exact and estimate.objective_terms > 0 and (held_back or bool(cancelled))
