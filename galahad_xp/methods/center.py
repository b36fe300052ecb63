"""The analytic centre, by damped Newton steps from an interior point. With v = (x, Ax), it minimises the potential

    -sum(log(v - lower)) - sum(log(upper - v)),

over the finite sides of the inequalities, subject to the equalities.

Boyd and Vandenberghe, Convex Optimization (2004), sections 8.5.3 and 10.2.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from ..backends.device_qp import DeviceQP, Start, Terms
from ..backends.fusion import Scalar, Vec, fused, indicator, peak, total
from ..linalg.saddle import SaddleSystem
from ..model.types import Namespace
from . import barrier
from .barrier import Line
from .interior_point.newton import TINY, Iterate, Linearization, barrier_diagonal, sides
from .report import Estimate, Report

# The linear solve may leave this share of its right-hand side,
_INEXACTNESS = 1e-6
# plus this share of the terms, which is what rounding leaves. A Newton decrement this small is rounding too.
_BEST_ACCURACY = 1e-15
# A Newton decrement below 1 proves that the potential has a minimum; from this one it is worth checking.
_SMALL_DECREMENT = 1e-5
_MOST_STEPS = 200
# The point has run away once it is this many times its least size.
_RUNAWAY = 1e8


@fused
def _potential(xp: Namespace, terms: Terms, point: Iterate) -> tuple[Vec, Vec, Vec, Scalar]:
    """`u` with every row's multiplier, the stacked multipliers, the potential's curvature, and the potential."""
    has_l, has_u, equality = sides(xp, terms)
    z_l = indicator(xp, has_l, point.u) / point.s_l
    z_u = indicator(xp, has_u, point.u) / point.s_u
    multipliers = xp.where(equality, -point.u, z_l - z_u)
    u = xp.where(terms.row > 0, -multipliers, point.u)
    theta = z_l * z_l + z_u * z_u
    potential = -total(xp, xp.log(point.s_l) + xp.log(point.s_u))
    return u, multipliers, theta, potential


@fused
def _newton_system(
    xp: Namespace, terms: Terms, u: Vec, multipliers: Vec, theta: Vec, direct: Vec, adjoint: Vec
) -> tuple[Linearization, Vec, Scalar]:
    """The system, its right-hand side, and the size of the point."""
    _, _, equality = sides(xp, terms)
    row = terms.row > 0
    rhs = xp.where(row, xp.where(equality, terms.lower - direct, 0.0), multipliers - adjoint)
    size = peak(xp, xp.abs(xp.where(row, direct, u))) + 1
    gradient_scale = xp.sqrt(peak(xp, theta)) + TINY
    scale = xp.where(row, size, gradient_scale)
    tolerance = _INEXACTNESS * peak(xp, xp.abs(rhs) / scale) + _BEST_ACCURACY
    system = Linearization(
        diagonal=barrier_diagonal(xp, row, equality, theta),
        weights=1 / (tolerance * scale),
        balance=1 / (size * size),
    )
    return system, rhs, size


@fused
def _decrement(xp: Namespace, line: Line) -> Scalar:
    return xp.sqrt(total(xp, line.lower * line.lower + line.upper * line.upper))


def interior_of_region(qp: DeviceQP, start: Start | None) -> Iterator[Report]:
    """Offer a point strictly inside. Failing that, offer the last multipliers, which may show that there is none."""
    search = barrier.find_interior(qp, start)
    last = None
    while True:
        try:
            last = next(search)
        except StopIteration as finished:
            inside: Iterate | None = finished.value
            break
        yield last._replace(needs_diagnosis=False)
    if inside:
        yield Report(x=inside.u, multipliers=qp.backend.full(qp.size, 0.0), steps=0)
    elif last:
        yield Report(x=last.x, multipliers=last.multipliers, steps=0)


def analytic_center(qp: DeviceQP, start: Start | None) -> Iterator[Report]:
    """The start should be strictly inside already."""
    inside = yield from barrier.find_interior(qp, start)
    if inside:
        yield from _newton_steps(qp, inside)


def _newton_steps(qp: DeviceQP, point: Iterate) -> Iterator[Report]:
    """Ends if the point runs away, or no step helps. The estimate's `gap` is the Newton decrement."""
    backend = qp.backend
    terms = qp.terms
    system = SaddleSystem(qp)
    equalities = backend.xp.astype(terms.lower == terms.upper, backend.xp.float64)
    least_size = math.inf
    for _ in range(_MOST_STEPS):
        u, multipliers, theta, potential_on_device = _potential(backend, terms, point)
        linear, rhs, size_on_device = _newton_system(backend, terms, u, multipliers, theta, *qp.products(u))
        system.factorize(linear.diagonal, linear.balance)
        solution = system.solve(rhs, linear.weights, insist=False)
        step = solution * (1 - terms.row)
        dual_step = solution * equalities

        image, _adjoint = qp.products(step)
        line, shrinking_on_device = barrier.line_of(backend, terms, point, step, image)
        decrement, shrinking, potential, size = backend.read(
            _decrement(backend, line), shrinking_on_device, potential_on_device, size_on_device
        )
        estimate = Estimate(error=decrement, objective=potential, primal=0.0, dual=0.0, gap=decrement)
        yield Report(
            x=u, multipliers=multipliers - dual_step, estimate=estimate, converged=decrement <= _SMALL_DECREMENT
        )

        longest = barrier.longest_step(shrinking)
        length, _change = barrier.backtrack(qp, line, longest, slope=-(decrement**2), curvature=0.0, mu=1.0)
        least_size = min(least_size, size)
        if not length or decrement <= _BEST_ACCURACY or size > _RUNAWAY * least_size:
            return
        point = point._replace(
            u=point.u + length * step + dual_step,
            s_l=point.s_l * (1 + length * line.lower),
            s_u=point.s_u * (1 + length * line.upper),
        )
