"""The starting point. With none given, it meets the equalities and, with v = (x, Ax), minimises

    g'x + x'Hx/2 + weight * |v - anchor|^2 / 2,

where a term's anchor is the value within its bounds that is nearest to 0. The slacks and multipliers that this
suggests are then moved away from 0. A variable that dwarfs the others in the objective has no say in any scale, and
starts on the bound that it is pushed against.
"""

from __future__ import annotations

from ...backends.device_qp import DeviceQP, Start, Terms
from ...backends.fusion import Scalar, Vec, fused, indicator, peak
from ...linalg.saddle import SaddleSystem
from ...model.types import Mask, Namespace
from .newton import TINY, Iterate, barrier_diagonal, outsized, rms, sides

# A term with no bounds gets this share of the weight, only to keep the system regular.
_FREE_WEIGHT = 1e-6
# The system is solved to this share of its right-hand side. A scale below it is taken for 0, and replaced by 1.
_ACCURACY = 1e-6
# A slack this many times the typical one gets a smaller multiplier, so that a far bound does not dominate.
_FAR_SLACK = 10.0
# A weight within this factor of the right one is not worth another factorisation.
_WEIGHT_FACTOR = 3.0
# A given start counts as at least this far from optimal, so that it is not on the boundary.
_LEAST_ERROR = 1e-6


def _anchor(xp: Namespace, terms: Terms) -> Vec:
    return xp.minimum(xp.maximum(terms.lower, 0.0), terms.upper)


@fused
def _ordinary_terms(xp: Namespace, terms: Terms, hessian_sizes: Vec) -> Vec:
    """1 for each term, but 0 for an outsized variable."""
    return indicator(xp, ~outsized(xp, terms.row > 0, hessian_sizes + xp.abs(terms.g)), terms.g)


@fused
def _proximal_system(
    xp: Namespace, terms: Terms, ordinary: Vec, weight: Scalar, g_share: float
) -> tuple[Vec, Vec, Vec]:
    """The diagonal, the right-hand side, and one over the residual allowed in each equation."""
    has_l, has_u, equality = sides(xp, terms)
    row = terms.row > 0
    theta = xp.where(has_l | has_u, weight, _FREE_WEIGHT * weight)
    anchor = _anchor(xp, terms)
    rhs = xp.where(row, anchor, theta * anchor - g_share * terms.g)
    size = peak(xp, ordinary * xp.abs(xp.where(row, rhs, rhs / weight))) + 1
    allowed = _ACCURACY * xp.where(row, size, xp.maximum(size * weight, xp.abs(rhs)))
    return barrier_diagonal(xp, row, equality, theta), rhs, 1 / allowed


def _scales(xp: Namespace, terms: Terms, ordinary: Vec, u: Vec, direct: Vec) -> tuple[Vec, Scalar, Scalar]:
    """The terms' values, and the typical sizes of a value and of an entry of the gradient."""
    row = terms.row > 0
    value = xp.where(row, direct, u)
    size = rms(xp, value)
    gradient_scale = rms(xp, xp.where(row, 0.0, ordinary * (terms.g + direct)))
    return value, xp.where(size > _ACCURACY, size, 1.0), xp.where(gradient_scale > _ACCURACY, gradient_scale, 1.0)


@fused
def _balanced_weight(xp: Namespace, terms: Terms, ordinary: Vec, u: Vec, direct: Vec) -> Scalar:
    _, size, gradient_scale = _scales(xp, terms, ordinary, u, direct)
    return gradient_scale / size


@fused
def _outsized_within_bounds(xp: Namespace, terms: Terms, ordinary: Vec, u: Vec) -> Vec:
    return xp.where(ordinary > 0, u, xp.minimum(xp.maximum(u, terms.lower), terms.upper))


@fused
def _interior(
    xp: Namespace, terms: Terms, ordinary: Vec, u: Vec, direct: Vec, weight: Scalar, margin: float
) -> Iterate:
    """Slacks and multipliers for the proximal problem's solution, shifted by the margin times their scale."""
    has_l, has_u, equality = sides(xp, terms)
    value, size, _ = _scales(xp, terms, ordinary, u, direct)
    multipliers = xp.where(has_l | has_u, weight * (_anchor(xp, terms) - value), 0.0)
    slack_shift = margin * size
    multiplier_shift = margin * xp.maximum(rms(xp, multipliers), size * weight)

    def shifted(present: Mask, slack: Vec, multiplier: Vec, gradient: Vec) -> tuple[Vec, Vec]:
        s = xp.where(present, xp.maximum(slack, 0.0) + slack_shift, 1.0)
        z = (xp.maximum(multiplier, 0.0) + multiplier_shift) * xp.minimum(_FAR_SLACK * slack_shift / s, 1.0)
        pressed = present & (ordinary == 0) & (slack <= 0) & (gradient > z)
        s = xp.where(pressed, s * z / xp.maximum(gradient, TINY), s)
        z = xp.where(pressed, gradient, z)
        return s, xp.where(present, xp.maximum(z, TINY), 0.0)

    s_l, z_l = shifted(has_l, value - terms.lower, multipliers, terms.g + direct)
    s_u, z_u = shifted(has_u, terms.upper - value, -multipliers, -(terms.g + direct))
    u = xp.where((terms.row > 0) & ~equality, z_u - z_l, u)
    return Iterate(u, s_l, s_u, z_l, z_u)


@fused
def _around(xp: Namespace, terms: Terms, ordinary: Vec, x: Vec, multipliers: Vec, direct: Vec, Aty: Vec) -> Iterate:
    """Slacks and multipliers as given, but further from 0 the further the point is from optimal."""
    has_l, has_u, equality = sides(xp, terms)
    value, size, gradient_scale = _scales(xp, terms, ordinary, x, direct)
    violation = xp.maximum(xp.maximum(terms.lower - value, value - terms.upper), 0.0)
    dual_residual = xp.where(terms.row > 0, 0.0, direct + terms.g - Aty - multipliers)
    error = rms(xp, violation) / size + rms(xp, ordinary * dual_residual) / gradient_scale + _LEAST_ERROR
    margin = xp.sqrt(xp.minimum(error, 1.0))
    least_product = margin * margin * size * gradient_scale

    def raised(present: Mask, slack: Vec, multiplier: Vec) -> tuple[Vec, Vec]:
        least_slack = xp.where(ordinary > 0, margin * size, least_product / xp.maximum(multiplier, gradient_scale))
        s = xp.where(present, xp.maximum(slack, least_slack), 1.0)
        z = xp.where(present, xp.maximum(multiplier, least_product / s), 0.0)
        return s, z

    s_l, z_l = raised(has_l, value - terms.lower, multipliers)
    s_u, z_u = raised(has_u, terms.upper - value, -multipliers)
    on_rows = xp.where(equality, -multipliers, z_u - z_l)
    return Iterate(xp.where(terms.row > 0, on_rows, x), s_l, s_u, z_l, z_u)


def _ordinary(qp: DeviceQP) -> Vec:
    at_unit_size = qp.sums(qp.backend.xp.ones_like(qp.terms.g))
    return _ordinary_terms(qp.backend, qp.terms, at_unit_size.direct_size)


def warm_start(qp: DeviceQP, start: Start) -> Iterate:
    backend = qp.backend
    x = qp.stacked(start.x)
    multipliers = backend.full(qp.size, 0.0) if start.multipliers is None else backend.upload(start.multipliers)
    direct, Aty = qp.products(x + qp.terms.row * multipliers)
    point = _around(backend, qp.terms, _ordinary(qp), x, multipliers, direct, Aty)
    tuning = qp.options.tuning
    return (
        _at_given_distances(qp, point, direct, multipliers) if tuning.least_slack or tuning.least_multiplier else point
    )


def _at_given_distances(qp: DeviceQP, point: Iterate, direct: Vec, multipliers: Vec) -> Iterate:
    """With the slacks, or the multipliers, only as far from 0 as the user asks."""
    xp, terms, tuning = qp.backend.xp, qp.terms, qp.options.tuning
    has_l, has_u, equality = sides(xp, terms)
    units = qp.backend.upload(qp.units.terms)
    if tuning.least_slack:
        value, least = xp.where(terms.row > 0, direct, point.u), tuning.least_slack / units
        point = point._replace(
            s_l=xp.where(has_l, xp.maximum(value - terms.lower, least), 1.0),
            s_u=xp.where(has_u, xp.maximum(terms.upper - value, least), 1.0),
        )
    if tuning.least_multiplier:
        least = tuning.least_multiplier / qp.units.objective * units
        z_l = xp.where(has_l, xp.maximum(multipliers, least), 0.0)
        z_u = xp.where(has_u, xp.maximum(-multipliers, least), 0.0)
        point = point._replace(u=xp.where((terms.row > 0) & ~equality, z_u - z_l, point.u), z_l=z_l, z_u=z_u)
    return point


def cold_start(qp: DeviceQP, system: SaddleSystem, margin: float) -> Iterate:
    """`margin` multiplies the distance of slacks and multipliers from 0."""
    backend = qp.backend
    terms = qp.terms
    ordinary = _ordinary(qp)

    # The first solve, which leaves g out, only shows what the weight should be.
    weight = backend.xp.ones_like(qp.goal.objective_unit)
    diagonal, rhs, residual_weights = _proximal_system(backend, terms, ordinary, weight, 0.0)
    system.factorize(diagonal, weight)
    u = system.solve(rhs, residual_weights)
    direct, _ = qp.products(u)
    balanced = _balanced_weight(backend, terms, ordinary, u, direct)
    near_enough = max(backend.read(balanced, 1 / balanced)) < _WEIGHT_FACTOR
    if not near_enough:
        weight = balanced

    diagonal, rhs, residual_weights = _proximal_system(backend, terms, ordinary, weight, 1.0)
    if not near_enough:
        system.factorize(diagonal, weight)
    u = _outsized_within_bounds(backend, terms, ordinary, system.solve(rhs, residual_weights))
    direct, _ = qp.products(u)
    return _interior(backend, terms, ordinary, u, direct, weight, margin)
