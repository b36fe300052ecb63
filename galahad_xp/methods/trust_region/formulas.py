"""The vector work of a trust-region iteration. On equality rows, `u` holds minus the multipliers."""

from __future__ import annotations

from typing import NamedTuple

from ...backends.device_qp import Terms
from ...backends.fusion import Scalar, Vec, fused, indicator, peak, total
from ...model.types import Namespace
from ..barrier import Line
from ..interior_point.newton import TINY, Iterate, sides

# A term with one bound gets a linear cost of this many mu, or the barrier could push it away for ever.
_DAMPING = 1e-4
# A multiplier stays within this factor of mu / slack.
_CENTRAL = 1e3


class Condition(NamedTuple):
    size: Scalar
    drift: Scalar  # of the equalities
    off_center: Scalar  # the largest share by which a product of slack and multiplier misses mu


def _pull(xp: Namespace, terms: Terms, point: Iterate, mu: float) -> Vec:
    has_l, has_u, _ = sides(xp, terms)
    lower, upper = indicator(xp, has_l, point.u), indicator(xp, has_u, point.u)
    return mu * (lower * (1 / point.s_l - _DAMPING) - upper * (1 / point.s_u - _DAMPING))


@fused
def first_barrier(xp: Namespace, terms: Terms, point: Iterate, direct: Vec) -> tuple[Scalar, Scalar]:
    """A mu that rivals the objective's pull, and the number of barrier terms."""
    has_l, has_u, _ = sides(xp, terms)
    count = xp.maximum(total(xp, indicator(xp, has_l, direct) + indicator(xp, has_u, direct)), 1.0)
    slack = xp.minimum(xp.where(has_l, point.s_l, 1 / TINY), xp.where(has_u, point.s_u, 1 / TINY))
    typical = count / xp.maximum(total(xp, 1 / slack), 1.0)
    return typical * total(xp, (1 - terms.row) * xp.abs(direct + terms.g)) / total(xp, 1 - terms.row), count


@fused
def centered(xp: Namespace, terms: Terms, point: Iterate, mu: float) -> Iterate:
    has_l, has_u, _ = sides(xp, terms)
    return point._replace(z_l=xp.where(has_l, mu / point.s_l, 0.0), z_u=xp.where(has_u, mu / point.s_u, 0.0))


@fused
def barrier_terms(xp: Namespace, terms: Terms, point: Iterate, mu: float) -> tuple[Vec, Vec, Vec]:
    """`u` with the barrier's pull on the inequality rows, the barrier's curvature, and the system's diagonal."""
    equality, row = sides(xp, terms)[2], terms.row > 0
    theta = point.z_l / point.s_l + point.z_u / point.s_u
    diagonal = xp.where(equality, 0.0, xp.where(row, -1 / xp.maximum(theta, TINY), theta))
    return xp.where(row & ~equality, -_pull(xp, terms, point, mu), point.u), theta, diagonal


@fused
def barrier_gradient(
    xp: Namespace, terms: Terms, point: Iterate, mu: float, direct: Vec, adjoint: Vec
) -> tuple[Vec, Vec, Condition]:
    """Also how far each equality is from its value."""
    has_l, has_u, equality = sides(xp, terms)
    gradient = xp.where(terms.row > 0, 0.0, direct + terms.g + adjoint - _pull(xp, terms, point, mu))
    gaps = xp.where(equality, terms.lower - direct, 0.0)
    lower, upper = xp.where(has_l, point.s_l * point.z_l - mu, 0.0), xp.where(has_u, point.s_u * point.z_u - mu, 0.0)
    off_center = peak(xp, xp.maximum(xp.abs(lower), xp.abs(upper))) / mu
    return gradient, gaps, Condition(peak(xp, (1 - terms.row) * xp.abs(point.u)), peak(xp, xp.abs(gaps)), off_center)


@fused
def along(
    xp: Namespace, terms: Terms, theta: Vec, gradient: Vec, step: Vec, image: Vec
) -> tuple[Scalar, Scalar, Scalar]:
    """The slope of a step, and the curvature of the objective and of the barrier's model along it."""
    rate = xp.where(terms.row > 0, image, step)
    return total(xp, gradient * step), total(xp, step * image), total(xp, theta * rate * rate)


@fused
def move(xp: Namespace, terms: Terms, point: Iterate, step: Vec, line: Line, length: float, mu: float) -> Iterate:
    has_l, has_u, _ = sides(xp, terms)

    def pair(present: Vec, s: Vec, z: Vec, change: Vec) -> tuple[Vec, Vec]:
        new = s * (1 + length * change)
        newton = xp.maximum(mu / s - z * length * change, mu / (_CENTRAL * new))
        return new, xp.where(present, xp.minimum(newton, xp.maximum(z, _CENTRAL * mu / new)), 0.0)

    (s_l, z_l), (s_u, z_u) = (
        pair(has_l, point.s_l, point.z_l, line.lower),
        pair(has_u, point.s_u, point.z_u, line.upper),
    )
    return Iterate(point.u + length * step, s_l, s_u, z_l, z_u)


@fused
def primal_dual(xp: Namespace, terms: Terms, point: Iterate) -> tuple[Vec, Vec]:
    """`u` with every row's multiplier, and the stacked multipliers."""
    multipliers = xp.where(sides(xp, terms)[2], -point.u, point.z_l - point.z_u)
    return xp.where(terms.row > 0, -multipliers, point.u), multipliers
