"""The analytic centre: damped Newton steps on the potential, the sum of -log(slack)."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ..backends.device_qp import DeviceQP, Terms
from ..backends.fusion import Scalar, Vec, fused, indicator, peak, total
from ..linalg.saddle import SaddleSystem
from ..model.types import Namespace
from . import barrier
from .barrier import Line
from .interior_point.newton import TINY, Iterate, sides
from .report import Estimate, Report

_TO_BOUNDARY = 0.99
_INEXACTNESS, _ROUNDING = 1e-6, 1e-15
# A Newton decrement below 1 proves that the potential has a minimum; from this one it is worth checking.
_CLOSE = 1e-5
_MOST_STEPS = 200
# The point has run away once it is this many times its first size.
_RUNAWAY = 1e8


@fused
def _pulls(xp: Namespace, terms: Terms, point: Iterate) -> tuple[Vec, Vec, Vec, Scalar]:
    """`u` with every row's multiplier, the stacked multipliers, the potential's curvature, and the potential."""
    has_l, has_u, equality = sides(xp, terms)
    lower, upper = indicator(xp, has_l, point.u) / point.s_l, indicator(xp, has_u, point.u) / point.s_u
    multipliers = xp.where(equality, -point.u, lower - upper)
    potential = -total(xp, xp.log(point.s_l) + xp.log(point.s_u))
    return xp.where(terms.row > 0, -multipliers, point.u), multipliers, lower * lower + upper * upper, potential


@fused
def _newton_system(
    xp: Namespace, terms: Terms, u: Vec, multipliers: Vec, theta: Vec, direct: Vec, adjoint: Vec
) -> tuple[Vec, Vec, Vec, Scalar, Scalar]:
    equality, row = sides(xp, terms)[2], terms.row > 0
    rhs = xp.where(row, xp.where(equality, terms.lower - direct, 0.0), multipliers - adjoint)
    size, force = peak(xp, xp.abs(xp.where(row, direct, u))) + 1, xp.sqrt(peak(xp, theta)) + TINY
    share = _INEXACTNESS * peak(xp, xp.abs(rhs) / xp.where(row, size, force)) + _ROUNDING
    diagonal = xp.where(equality, 0.0, xp.where(row, -1 / xp.maximum(theta, TINY), theta))
    return diagonal, rhs, 1 / (share * xp.where(row, size, force)), 1 / (size * size), size


@fused
def _decrement(xp: Namespace, line: Line) -> Scalar:
    return xp.sqrt(total(xp, line.lower * line.lower + line.upper * line.upper))


def newton_steps(qp: DeviceQP, point: Iterate) -> Iterator[Report]:
    """Ends if the point runs away, or no step helps. The estimate's `gap` is the Newton decrement."""
    backend, terms, system = qp.backend, qp.terms, SaddleSystem(qp)
    equalities, first_size = backend.xp.astype(terms.lower == terms.upper, backend.xp.float64), math.inf
    for _ in range(_MOST_STEPS):
        u, multipliers, theta, potential = _pulls(backend, terms, point)
        diagonal, rhs, weights, balance, size = _newton_system(backend, terms, u, multipliers, theta, *qp.products(u))
        system.factorize(diagonal, balance)
        solution = system.solve(rhs, weights, insist=False)
        step, change = solution * (1 - terms.row), solution * equalities
        line, shrinking = barrier.line_of(backend, terms, point, step, qp.products(step)[0])
        decrement, shrinking, potential, size = backend.read(_decrement(backend, line), shrinking, potential, size)
        yield Report(u, multipliers - change, Estimate(decrement, potential, 0.0, 0.0, decrement), decrement <= _CLOSE)
        length = barrier.backtrack(qp, line, _TO_BOUNDARY / max(shrinking, _TO_BOUNDARY), -(decrement**2), 0.0, 1.0)[0]
        first_size = min(first_size, size)
        if not length or decrement <= _ROUNDING or size > _RUNAWAY * first_size:
            return
        slacks = {"s_l": point.s_l * (1 + length * line.lower), "s_u": point.s_u * (1 + length * line.upper)}
        point = point._replace(u=point.u + length * step + change, **slacks)
