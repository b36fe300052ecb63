"""Minimise on a face: with chosen terms held at their bounds, and the rest ignored."""

from __future__ import annotations

from typing import NamedTuple

from ..backends.device_qp import DeviceQP, Terms
from ..backends.fusion import Scalar, Vec, fused, indicator, peak, total
from ..linalg.forms import MASKED
from ..linalg.saddle import SaddleSystem
from ..model.types import Namespace
from .report import Report, report_on

# The equations are solved to this share of the size of their terms, at best.
_ROUNDING = 1e-14
# A violation or a wrong multiplier below this share of its kind is no reason to change the face.
_NOISE = 1e-12


class Face(NamedTuple):
    """`multipliers` may have wrong signs; those of the report do not. `side` is the face that the point suggests."""

    report: Report
    multipliers: Vec
    side: Vec
    changes: float


@fused
def _onto(xp: Namespace, terms: Terms, u: Vec, side: Vec) -> Vec:
    held = xp.where(side < 0, terms.lower, terms.upper)
    return xp.where(terms.row > 0, xp.where(side != 0, u, 0.0), xp.where(side != 0, held, u))


@fused
def _system(
    xp: Namespace, terms: Terms, u: Vec, side: Vec, direct: Vec, adjoint: Vec, softness: float, inexactness: float
) -> tuple[Vec, Vec, Vec, Scalar]:
    row, held = terms.row > 0, side != 0
    gap, pull = xp.where(side < 0, terms.lower, terms.upper) - direct, -(direct + terms.g + adjoint)
    rhs = xp.where(row, xp.where(held, gap, 0.0), xp.where(held, 0.0, pull))
    size = peak(xp, xp.abs(xp.where(row, direct, u))) + _ROUNDING
    force = peak(xp, xp.where(row, 0.0, xp.abs(direct) + xp.abs(terms.g) + xp.abs(adjoint))) + _ROUNDING
    natural = xp.where(row, size, force)
    allowed = natural * xp.maximum(_ROUNDING, inexactness * peak(xp, xp.abs(rhs) / natural))
    diagonal = xp.where(row, xp.where(held, -softness * size / force, -MASKED), MASKED * xp.abs(side))
    return diagonal, rhs, 1 / allowed, force / size


@fused
def _appraise(xp: Namespace, terms: Terms, u: Vec, side: Vec, direct: Vec, adjoint: Vec) -> tuple[Vec, Vec, Scalar]:
    """The multipliers, the face that they and the violations suggest, and how many terms that changes."""
    row, ranged = terms.row > 0, terms.lower < terms.upper
    value = xp.where(row, direct, u)
    multipliers = xp.where(side != 0, xp.where(row, -u, direct + terms.g + adjoint), 0.0)
    wrong = ranged & (side * multipliers > _NOISE * peak(xp, xp.abs(multipliers) + xp.abs(terms.g)))
    margin = _NOISE * peak(xp, xp.abs(value))
    violated = indicator(xp, value > terms.upper + margin, u) - indicator(xp, value < terms.lower - margin, u)
    suggested = xp.where(side != 0, xp.where(wrong, 0.0, side), violated)
    return multipliers, suggested, total(xp, xp.abs(suggested - side))


@fused
def _right_signs(xp: Namespace, terms: Terms, u: Vec, side: Vec, multipliers: Vec) -> tuple[Vec, Vec]:
    multipliers = xp.where((terms.lower < terms.upper) & (side * multipliers > 0), 0.0, multipliers)
    return xp.where(terms.row > 0, -multipliers, u), multipliers


def solve_face(
    qp: DeviceQP, system: SaddleSystem, u: Vec, side: Vec, softness: float = 0.0, inexactness: float = 0.0
) -> Face:
    """One Newton step from u. What the face leaves undetermined, in x or the multipliers, stays near u.

    With `softness`, a row may miss its bound in proportion to the change in its multiplier.
    """
    backend, terms = qp.backend, qp.terms
    u = _onto(backend, terms, u, side)
    diagonal, rhs, weights, balance = _system(backend, terms, u, side, *qp.products(u), softness, inexactness)
    system.factorize(diagonal, balance)
    u = _onto(backend, terms, u + system.solve(rhs, weights, insist=False), side)
    multipliers, suggested, changes = _appraise(backend, terms, u, side, *qp.products(u))
    report = report_on(qp, *_right_signs(backend, terms, u, side, multipliers), steps=0)
    return Face(report, multipliers, suggested, 0.0 if report.converged else backend.read(changes)[0])
