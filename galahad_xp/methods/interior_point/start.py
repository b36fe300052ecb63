"""The starting point. With none given, it minimises the objective plus a spring that ties each term to its bounds."""

from __future__ import annotations

from ...backends.device_qp import DeviceQP, Start, Terms
from ...backends.fusion import Scalar, Vec, fused, peak
from ...linalg.saddle import SaddleSystem
from ...model.types import Namespace
from .newton import TINY, Iterate, rms, sides

# A term with no bounds gets a spring this much weaker, only to keep the system regular.
_FREE_SPRING = 1e-6
_ACCURACY = 1e-6
# A slack this many times the typical one gets a smaller multiplier, so that a far bound does not dominate.
_FAR = 10.0
# Springs within this factor of the right stiffness are not worth another factorisation.
_STIFF_ENOUGH = 3.0
# A given start counts as at least this far from optimal, so that it is not on the boundary.
_NEAREST = 1e-6


def _anchor(xp: Namespace, terms: Terms) -> Vec:
    return xp.minimum(xp.maximum(terms.lower, 0.0), terms.upper)


@fused
def _springs(xp: Namespace, terms: Terms, stiffness: Scalar, slope_share: float) -> tuple[Vec, Vec, Vec]:
    """The diagonal, right-hand side and weights of the system."""
    has_l, has_u, equality = sides(xp, terms)
    theta, row = xp.where(has_l | has_u, stiffness, _FREE_SPRING * stiffness), terms.row > 0
    rhs = xp.where(row, _anchor(xp, terms), theta * _anchor(xp, terms) - slope_share * terms.g)
    size = peak(xp, xp.abs(xp.where(row, rhs, rhs / stiffness))) + 1
    weights = xp.where(row, 1 / (_ACCURACY * size), 1 / (_ACCURACY * size * stiffness))
    return xp.where(equality, 0.0, xp.where(row, -1 / theta, theta)), rhs, weights


def _sizes(xp: Namespace, terms: Terms, u: Vec, direct: Vec) -> tuple[Vec, Scalar, Scalar]:
    """The terms' values, and the typical sizes of a value and of a force."""
    row = terms.row > 0
    value = xp.where(row, direct, u)
    size, force = rms(xp, value), rms(xp, xp.where(row, 0.0, terms.g + direct))
    return value, xp.where(size > _ACCURACY, size, 1.0), xp.where(force > _ACCURACY, force, 1.0)


@fused
def _stiffness(xp: Namespace, terms: Terms, u: Vec, direct: Vec) -> Scalar:
    _, size, force = _sizes(xp, terms, u, direct)
    return force / size


@fused
def _interior(xp: Namespace, terms: Terms, u: Vec, direct: Vec, stiffness: Scalar, margin: float) -> Iterate:
    has_l, has_u, equality = sides(xp, terms)
    value, size, _ = _sizes(xp, terms, u, direct)
    tension = xp.where(has_l | has_u, stiffness * (_anchor(xp, terms) - value), 0.0)
    force = xp.maximum(rms(xp, tension), size * stiffness)
    size, force = margin * size, margin * force

    def pair(present: Vec, slack: Vec, pull: Vec) -> tuple[Vec, Vec]:
        s = xp.where(present, xp.maximum(slack, 0.0) + size, 1.0)
        z = (xp.maximum(pull, 0.0) + force) * xp.minimum(_FAR * size / s, 1.0)
        return s, xp.where(present, xp.maximum(z, TINY), 0.0)

    s_l, z_l = pair(has_l, value - terms.lower, tension)
    s_u, z_u = pair(has_u, terms.upper - value, -tension)
    return Iterate(xp.where((terms.row > 0) & ~equality, z_u - z_l, u), s_l, s_u, z_l, z_u)


@fused
def _around(xp: Namespace, terms: Terms, x: Vec, multipliers: Vec, direct: Vec, adjoint: Vec) -> Iterate:
    """Slacks and multipliers as given, but further from 0 the further the point is from optimal."""
    has_l, has_u, equality = sides(xp, terms)
    value, size, force = _sizes(xp, terms, x, direct)
    violation = xp.maximum(xp.maximum(terms.lower - value, value - terms.upper), 0.0)
    imbalance = xp.where(terms.row > 0, 0.0, direct + terms.g - adjoint - multipliers)
    margin = xp.sqrt(xp.minimum(rms(xp, violation) / size + rms(xp, imbalance) / force + _NEAREST, 1.0))

    def pair(present: Vec, slack: Vec, pull: Vec) -> tuple[Vec, Vec]:
        s = xp.where(present, xp.maximum(slack, margin * size), 1.0)
        return s, xp.where(present, xp.maximum(pull, margin * margin * size * force / s), 0.0)

    (s_l, z_l), (s_u, z_u) = (
        pair(has_l, value - terms.lower, multipliers),
        pair(has_u, terms.upper - value, -multipliers),
    )
    return Iterate(xp.where(terms.row > 0, xp.where(equality, -multipliers, z_u - z_l), x), s_l, s_u, z_l, z_u)


def warm_start(qp: DeviceQP, start: Start) -> Iterate:
    backend, x = qp.backend, qp.stacked(start.x)
    multipliers = backend.full(qp.size, 0.0) if start.multipliers is None else backend.upload(start.multipliers)
    return _around(backend, qp.terms, x, multipliers, *qp.products(x + qp.terms.row * multipliers))


def cold_start(qp: DeviceQP, system: SaddleSystem, margin: float) -> Iterate:
    """`margin` multiplies the distance of slacks and multipliers from 0."""
    backend, terms = qp.backend, qp.terms

    def relax(stiffness: Scalar, slope_share: float, *, factorized: bool = False) -> tuple[Vec, Vec]:
        diagonal, rhs, weights = _springs(backend, terms, stiffness, slope_share)
        if not factorized:
            system.factorize(diagonal, stiffness)
        u = system.solve(rhs, weights)
        return u, qp.products(u)[0]

    # The first solve, which leaves g out, only shows how stiff the springs should be.
    one = backend.xp.ones_like(qp.goal.objective_unit)
    stiffness = _stiffness(backend, terms, *relax(one, 0.0))
    suits = max(backend.read(stiffness, 1 / stiffness)) < _STIFF_ENOUGH
    stiffness = one if suits else stiffness
    return _interior(backend, terms, *relax(stiffness, 1.0, factorized=suits), stiffness, margin)
