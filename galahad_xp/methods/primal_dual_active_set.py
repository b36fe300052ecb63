"""The primal-dual active-set method, for a convex problem near one that has been solved.

    minimise g'x + x'Hx/2   subject to   lower <= (x, Ax) <= upper

It minimises on the earlier answer's face. Then every violated term joins and every multiplier of the wrong sign leaves,
all at once, and it minimises again. Near the answer that takes a step or two; from afar it need not converge, so it
gives up as soon as it stops closing in. The factors of the last face are kept for the next problem with these matrices.

Hintermüller, Ito and Kunisch, "The primal-dual active set strategy as a semismooth Newton method", SIAM Journal on
Optimization 13, 2002.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ..backends.device_qp import DeviceQP, Start, Terms
from ..backends.fusion import Scalar, Vec, fused, total
from ..linalg.saddle import SaddleSystem
from ..model.types import Namespace
from .face import FaceStep, step_on_face
from .polish import solved_well
from .report import Reports, Tick

# These cost about half of what a cold interior-point solve does.
_MOST_FACES = 6


class _Kept(NamedTuple):
    """A system that holds the factors of this face, and the last minimiser on it."""

    system: SaddleSystem
    u: Vec
    side: Vec


@fused
def possible_face(xp: Namespace, terms: Terms, side: Vec) -> tuple[Vec, Scalar]:
    """The nearest face that these bounds allow, and how many terms join or leave for it."""
    has_bound = xp.isfinite(xp.where(side < 0, terms.lower, terms.upper))
    possible = xp.where(terms.lower == terms.upper, -1.0, xp.where(has_bound, side, 0.0))
    return possible, total(xp, xp.abs(xp.abs(possible) - xp.abs(side)))


def step_on_kept_face(qp: DeviceQP) -> FaceStep | None:
    """The method's first step, if it needs no factorisation and suggests no other face."""
    backend, kept = qp.backend, qp.matrices.kept
    assert isinstance(kept, _Kept)
    side, moved = possible_face(backend, qp.terms, kept.side)
    if backend.read(moved)[0]:
        return None
    kept.system.serve(qp)
    step = step_on_face(qp, kept.system, kept.u, side, factorized=True)
    if backend.read(step.changes)[0] != 0:
        return None
    qp.matrices.kept = _Kept(kept.system, step.u, side)
    return step


def primal_dual_active_set(qp: DeviceQP, start: Start | None) -> Reports:
    """It offers only a point that will do, so a failure leaves no trace but its iterations."""
    assert start is not None
    assert start.multipliers is not None
    assert start.sides is not None
    backend, kept = qp.backend, qp.matrices.kept
    qp.matrices.kept = None
    if isinstance(kept, _Kept):
        system = kept.system
        system.serve(qp)
        side, moved = possible_face(backend, qp.terms, kept.side)
        factorized = not backend.read(moved)[0]
    else:
        system = SaddleSystem(qp)
        side, _ = possible_face(backend, qp.terms, backend.upload(start.sides))
        factorized = False

    u = qp.stacked(start.x) - qp.terms.row * backend.upload(start.multipliers)
    fewest_changes = math.inf
    for _ in range(_MOST_FACES):
        face = solved_well(qp, system, u, side, factorized=factorized)
        if face.report.will_do(qp.options):
            qp.matrices.kept = _Kept(system, face.u, side) if system.has_factors else None
            yield face.report._replace(steps=1)
            return
        yield Tick(1, face.report.estimate)
        if not 0 < face.changes <= fewest_changes:
            return
        side, fewest_changes, factorized = face.side, face.changes, False
