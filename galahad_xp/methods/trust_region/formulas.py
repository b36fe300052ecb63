"""The vector work of a trust-region iteration. On equality rows, `u` holds minus the multipliers."""

from __future__ import annotations

from typing import Generic, NamedTuple, TypeVar

from ...backends.device_qp import Terms
from ...backends.fusion import Scalar, Vec, fused, indicator, peak, total
from ...model.types import Mask, Namespace
from ..barrier import Line
from ..interior_point.newton import TINY, Iterate, barrier_diagonal, sides

# A term with one bound gets a linear cost of this many mu, or the barrier could push it away for ever.
_DAMPING = 1e-4
# A multiplier stays within this factor of mu / slack.
_CENTRAL_FACTOR = 1e3

_Number = TypeVar("_Number")  # a `Scalar` on the device, or the float that is read from it


class Condition(NamedTuple, Generic[_Number]):
    size: _Number  # the largest entry of x
    drift: _Number  # of the equalities
    off_center: _Number  # the largest share by which a product of slack and multiplier misses mu


def _barrier_multipliers(xp: Namespace, terms: Terms, point: Iterate, mu: float) -> Vec:
    """Minus the derivative of the damped barrier by each term's value."""
    has_l, has_u, _ = sides(xp, terms)
    lower = indicator(xp, has_l, point.u) * (1 / point.s_l - _DAMPING)
    upper = indicator(xp, has_u, point.u) * (1 / point.s_u - _DAMPING)
    return mu * (lower - upper)


@fused
def first_barrier(xp: Namespace, terms: Terms, point: Iterate, direct: Vec) -> tuple[Scalar, Scalar]:
    """A mu at which the barrier's gradient rivals the objective's, and the number of barrier terms."""
    has_l, has_u, _ = sides(xp, terms)
    count = xp.maximum(total(xp, indicator(xp, has_l, direct) + indicator(xp, has_u, direct)), 1.0)
    slack = xp.minimum(xp.where(has_l, point.s_l, 1 / TINY), xp.where(has_u, point.s_u, 1 / TINY))
    typical_slack = count / xp.maximum(total(xp, 1 / slack), 1.0)
    variables = 1 - terms.row
    gradient_sum = total(xp, variables * xp.abs(direct + terms.g))
    return typical_slack * gradient_sum / total(xp, variables), count


@fused
def centered(xp: Namespace, terms: Terms, point: Iterate, mu: float) -> Iterate:
    """The point with the multipliers of the central path, mu / slack."""
    has_l, has_u, _ = sides(xp, terms)
    return point._replace(z_l=xp.where(has_l, mu / point.s_l, 0.0), z_u=xp.where(has_u, mu / point.s_u, 0.0))


@fused
def barrier_terms(xp: Namespace, terms: Terms, point: Iterate, mu: float) -> tuple[Vec, Vec, Vec]:
    """`u` with the barrier's multipliers on the inequality rows, the barrier's curvature, and the system's diagonal."""
    _, _, equality = sides(xp, terms)
    row = terms.row > 0
    u = xp.where(row & ~equality, -_barrier_multipliers(xp, terms, point, mu), point.u)
    theta = point.z_l / point.s_l + point.z_u / point.s_u
    return u, theta, barrier_diagonal(xp, row, equality, theta)


@fused
def barrier_gradient(
    xp: Namespace, terms: Terms, point: Iterate, mu: float, direct: Vec, adjoint: Vec
) -> tuple[Vec, Vec, Condition[Scalar]]:
    """Also how far each equality is from its value."""
    has_l, has_u, equality = sides(xp, terms)
    multipliers = _barrier_multipliers(xp, terms, point, mu)
    gradient = xp.where(terms.row > 0, 0.0, direct + terms.g + adjoint - multipliers)
    gaps = xp.where(equality, terms.lower - direct, 0.0)
    off_lower = xp.where(has_l, point.s_l * point.z_l - mu, 0.0)
    off_upper = xp.where(has_u, point.s_u * point.z_u - mu, 0.0)
    condition = Condition(
        size=peak(xp, (1 - terms.row) * xp.abs(point.u)),
        drift=peak(xp, xp.abs(gaps)),
        off_center=peak(xp, xp.maximum(xp.abs(off_lower), xp.abs(off_upper))) / mu,
    )
    return gradient, gaps, condition


@fused
def along(
    xp: Namespace, terms: Terms, theta: Vec, gradient: Vec, step: Vec, image: Vec
) -> tuple[Scalar, Scalar, Scalar]:
    """The slope of a step, and the curvature of the objective and of the barrier's model along it."""
    rate = xp.where(terms.row > 0, image, step)
    return total(xp, gradient * step), total(xp, step * image), total(xp, theta * rate * rate)


@fused
def move(xp: Namespace, terms: Terms, point: Iterate, step: Vec, line: Line, length: float, mu: float) -> Iterate:
    """The point after a step. The multipliers take their Newton step, cut back to stay near mu / slack."""
    has_l, has_u, _ = sides(xp, terms)

    def moved(present: Mask, s: Vec, z: Vec, change: Vec) -> tuple[Vec, Vec]:
        new_s = s * (1 + length * change)
        newton = mu / s - z * length * change
        lowest = mu / (_CENTRAL_FACTOR * new_s)
        highest = xp.maximum(z, _CENTRAL_FACTOR * mu / new_s)
        new_z = xp.minimum(xp.maximum(newton, lowest), highest)
        return new_s, xp.where(present, new_z, 0.0)

    s_l, z_l = moved(has_l, point.s_l, point.z_l, line.lower)
    s_u, z_u = moved(has_u, point.s_u, point.z_u, line.upper)
    return Iterate(point.u + length * step, s_l, s_u, z_l, z_u)


@fused
def primal_dual(xp: Namespace, terms: Terms, point: Iterate) -> tuple[Vec, Vec]:
    """`u` with every row's multiplier, and the stacked multipliers."""
    _, _, equality = sides(xp, terms)
    multipliers = xp.where(equality, -point.u, point.z_l - point.z_u)
    return xp.where(terms.row > 0, -multipliers, point.u), multipliers
