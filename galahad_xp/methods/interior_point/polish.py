"""Turn a nearly optimal point into an exact solution, by guessing which terms are active.

Each guess is a face, whose solution corrects the guess: the primal-dual active-set step of Hintermüller, Ito and
Kunisch, "The primal-dual active set strategy as a semismooth Newton method", SIAM Journal on Optimization 13, 2002.
"""

from __future__ import annotations

import contextlib
import math

from ...backends.device_qp import DeviceQP, Terms
from ...backends.fusion import Vec, fused, indicator
from ...linalg.errors import FactorizationError
from ...linalg.saddle import SaddleSystem
from ...model.types import Namespace
from ..face import Face, solve_face
from ..report import Report
from .newton import TINY, Iterate, rms, sides

MOST_GUESSES = 4
# A face is solved again from its own solution this often, while that shrinks the error to this share.
_MOST_REPEATS, _PROGRESS = 3, 0.5
# No other face could be told to be better than one whose inexactness is this low.
_BEYOND_DOUBT = 0.01
_LEAST_SCALE = 1e-6
import os
DEBUG=os.environ.get("GXD")


def _guessed(xp: Namespace, terms: Terms, point: Iterate, at_lower: Vec, at_upper: Vec, least: Vec) -> Vec:
    _, _, equality = sides(xp, terms)
    active = indicator(xp, xp.maximum(at_lower, at_upper) > least, point.u)
    return xp.where(equality, -1.0, xp.where(at_lower > at_upper, -active, active))


@fused
def guess_from_sizes(xp: Namespace, terms: Terms, point: Iterate) -> Vec:
    """A side is active if its multiplier is larger than its slack, each beside the others of its kind."""
    size = rms(xp, (1 - terms.row) * point.u) + _LEAST_SCALE
    force = rms(xp, point.z_l + point.z_u) + rms(xp, terms.g) + _LEAST_SCALE
    return _guessed(xp, terms, point, point.z_l / point.s_l, point.z_u / point.s_u, force / size)


@fused
def guess_from_trend(xp: Namespace, terms: Terms, point: Iterate, earlier: Iterate) -> Vec:
    """A side is active if its slack has shrunk by more than its multiplier: Tapia's indicator, which needs no scale."""
    at_lower = point.z_l * earlier.s_l / xp.maximum(earlier.z_l * point.s_l, TINY)
    at_upper = point.z_u * earlier.s_u / xp.maximum(earlier.z_u * point.s_u, TINY)
    return _guessed(xp, terms, point, at_lower, at_upper, xp.ones_like(point.u))


def polish(qp: DeviceQP, system: SaddleSystem, u: Vec, side: Vec, most_guesses: int = MOST_GUESSES) -> Report | None:
    """The best that a few guesses give. Each corrects the last, for as long as that changes ever fewer terms."""
    best = None
    changes = math.inf
    with contextlib.suppress(FactorizationError):
        for _ in range(most_guesses):
            face = _solved_well(qp, system, u, side)
            if DEBUG: print('   face', face.changes, f'{face.report.error:.1e} {face.report.inexactness:.1e}', qp.ledger.counts['factorize'])
            if best is None or face.report.is_better_than(best):
                best = face.report
            elif best.inexactness <= 1:
                break
            if best.inexactness <= _BEYOND_DOUBT or not 0 < face.changes <= changes:
                break
            side, changes = face.side, face.changes
    return best


def _solved_well(qp: DeviceQP, system: SaddleSystem, u: Vec, side: Vec) -> Face:
    face = solve_face(qp, system, u, side)
    for _ in range(_MOST_REPEATS):
        if face.report.inexactness <= 1 or (face.changes and not face.report.converged):
            break
        again = solve_face(qp, system, face.u, side, factorized=True)
        if not again.report.inexactness < _PROGRESS * face.report.inexactness:
            break
        face = again
    return face
