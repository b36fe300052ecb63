"""Extrapolate along the path on which every residual, and every product s * z, is theta times what it is at a point.

The path ends at a solution, at theta = 0. Its series in t takes one solve for each order, and no new factorisation.
Taylor's has theta = 1 - t. Where a slack and its multiplier both end at 0 the path has no such series, but it has
Puiseux's, with theta = (1 - t)^2.

Stoer, Wechs and Mizuno, "High order infeasible-interior-point methods for solving sufficient linear complementarity
problems", Mathematics of Operations Research 23, 1998.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from ...backends.device_qp import DeviceQP
from ...backends.fusion import Vec
from . import newton
from .newton import Iterate, Residual

# The series is tried at theta this share of the last that served, at most so many times.
_SHRINK, _MOST_TRIES = 0.25, 10
# It serves while each product keeps this share of its value on the path.
_NEAR_THE_PATH = 0.1


def series(
    qp: DeviceQP, point: Iterate, residual: Residual, solve: Callable[[Vec], Vec], order: int, *, puiseux: bool
) -> list[Iterate]:
    """The coefficients of t^0 to t^order."""
    of_theta = (-2.0, 1.0) if puiseux else (-1.0,)
    coefficients = [point]
    for power in range(1, order + 1):
        share = of_theta[power - 1] if power <= len(of_theta) else 0.0
        lower, upper = share * point.s_l * point.z_l, share * point.s_u * point.z_u
        for one, other in zip(coefficients[1:], coefficients[:0:-1], strict=True):
            lower, upper = lower - one.s_l * other.z_l, upper - one.s_u * other.z_u
        removed = Residual(-share * residual.main, -share * residual.lower, -share * residual.upper, *residual[3:])
        aim = newton.aim_at(qp.backend, qp.terms, point, removed, lower, upper)
        coefficients.append(newton.expand(qp.backend, qp.terms, point, removed, aim, solve(aim.rhs))[0])
    return coefficients


def furthest(
    qp: DeviceQP, coefficients: list[Iterate], beyond: float, least: float, *, puiseux: bool
) -> Iterate | None:
    """The point with the least theta that stays near the path, if that is clearly below `beyond`."""
    xp, point, found = qp.backend.xp, coefficients[0], None
    for tries in range(1, _MOST_TRIES + 1):
        theta = beyond * _SHRINK**tries
        if not theta >= least:
            break
        new = _at(coefficients, 1 - (math.sqrt(theta) if puiseux else theta))
        lower = (new.s_l > 0) & (new.s_l * new.z_l >= _NEAR_THE_PATH * theta * point.s_l * point.z_l)
        upper = (new.s_u > 0) & (new.s_u * new.z_u >= _NEAR_THE_PATH * theta * point.s_u * point.z_u)
        if not xp.all(lower & upper):
            break
        found = new
    if found is None:
        return None
    on_an_inequality = (qp.terms.row > 0) & (qp.terms.lower < qp.terms.upper)
    return found._replace(u=xp.where(on_an_inequality, found.z_u - found.z_l, found.u))


def _at(coefficients: list[Iterate], t: float) -> Iterate:
    value = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        value = Iterate(*(own + t * higher for own, higher in zip(coefficient, value, strict=True)))
    return value
