"""The vector work of an interior-point iteration.

Each finite side of an inequality has a slack s and a multiplier z; a missing side holds s = 1, z = 0.
Eliminating their steps leaves a saddle-point system in u = (x, -y), whose diagonal is
theta = z_l / s_l + z_u / s_u on variables, -1 / theta on inequality rows, and 0 on equalities.
"""

from __future__ import annotations

from typing import NamedTuple

from ...backends.device_qp import Goal, Terms
from ...backends.fusion import Scalar, Vec, fused, indicator, peak, total
from ...model.types import Namespace
from ..report import Estimate, estimate

# The share of the way to the boundary that a step may go.
_STEP_SHARE = 0.995
# A shorter step than this stops further from the boundary, down to this share, so as to stay central.
_SHARE_FULL_FROM, _LEAST_SHARE = 0.9, 0.7
# The linear solve may leave this share of the residuals that the step is to remove.
_INEXACTNESS = 0.01
_ROUNDING = 1e-15
# Complementarity may not fall below this share of what the residuals add to the gap: slacks that
# reach 0 before the point is feasible jam the method.
_COMPLEMENTARITY_FLOOR = 1e-3
# Nor may it fall below this share of the gap that is allowed, where it would only magnify rounding.
_GAP_SHARE = 1e-3
# Gondzio's corrector aims at a step this much longer, with products within this factor of their target.
_STEP_GAIN, _CENTRAL_FACTOR = 0.25, 10.0
# Mehrotra's second-order term assumes a full predictor step; below this length it is scaled down.
_SHORT_STEP = 0.1
TINY = 1e-300


class Iterate(NamedTuple):
    """A point, or a step from one."""

    u: Vec
    s_l: Vec
    s_u: Vec
    z_l: Vec
    z_u: Vec


class Residual(NamedTuple):
    """`main` is the dual residual on variables and the primal one on equalities."""

    main: Vec
    lower: Vec
    upper: Vec
    mu: Scalar
    mu_floor: Scalar


class Aim(NamedTuple):
    """The change wanted in each product s * z, and the right-hand side that asks for it."""

    lower: Vec
    upper: Vec
    rhs: Vec


class Lengths(NamedTuple):
    """The longest steps, up to 1, that keep slacks and multipliers positive."""

    primal: Scalar
    dual: Scalar


class Linearization(NamedTuple):
    diagonal: Vec
    weights: Vec
    balance: Scalar


class Signs(NamedTuple):
    """What shows a stall or a problem with no solution. Small `farkas` or `descent` is evidence of one."""

    spare_mu: Scalar  # over the least that is of use
    infeasibility: Scalar
    farkas: Scalar
    descent: Scalar


def sides(xp: Namespace, terms: Terms) -> tuple[Vec, Vec, Vec]:
    """Which terms have a lower slack, which an upper one, and which are equalities."""
    ranged = terms.lower < terms.upper
    return xp.isfinite(terms.lower) & ranged, xp.isfinite(terms.upper) & ranged, ~ranged


def rms(xp: Namespace, vector: Vec) -> Scalar:
    return xp.sqrt(total(xp, vector * vector) / total(xp, xp.ones_like(vector)))


def _mean_product(xp: Namespace, terms: Terms, products: Vec) -> Scalar:
    has_l, has_u, _ = sides(xp, terms)
    count = total(xp, indicator(xp, has_l, terms.g) + indicator(xp, has_u, terms.g))
    return total(xp, products) / xp.maximum(count, 1.0)


def _theta(xp: Namespace, point: Iterate) -> Vec:
    return xp.maximum(point.z_l / point.s_l + point.z_u / point.s_u, TINY)


def _pull(point: Iterate, residual: Residual, lower: Vec, upper: Vec) -> Vec:
    """How a term's multiplier changes if its value does not."""
    return (lower - point.z_l * residual.lower) / point.s_l - (upper - point.z_u * residual.upper) / point.s_u


def _aim(xp: Namespace, terms: Terms, point: Iterate, residual: Residual, lower: Vec, upper: Vec) -> Aim:
    has_l, has_u, _ = sides(xp, terms)
    lower, upper = xp.where(has_l, lower, 0.0), xp.where(has_u, upper, 0.0)
    pull = _pull(point, residual, lower, upper)
    return Aim(lower, upper, xp.where(terms.row > 0, pull / _theta(xp, point), pull) - residual.main)


@fused
def linearize(
    xp: Namespace, terms: Terms, goal: Goal, point: Iterate, direct: Vec, adjoint: Vec
) -> tuple[Vec, Estimate, Signs, Residual, Linearization, Aim]:
    """Measure a point, and set up the predictor's system. Also returns the stacked multipliers."""
    has_l, has_u, equality = sides(xp, terms)
    row = terms.row > 0
    value, multipliers = xp.where(row, direct, point.u), xp.where(row, -point.u, point.z_l - point.z_u)
    dual = xp.where(row, 0.0, direct + terms.g + adjoint - multipliers)
    missed = xp.where(equality, value - terms.lower, 0.0)
    lower = xp.where(has_l, value - terms.lower - point.s_l, 0.0)
    upper = xp.where(has_u, terms.upper - value - point.s_u, 0.0)
    mu = _mean_product(xp, terms, point.s_l * point.z_l + point.s_u * point.z_u)
    measures, allowed_gap = estimate(xp, terms, goal, point.u, multipliers, direct, -adjoint)
    enough = _GAP_SHARE * allowed_gap / total(xp, xp.ones_like(value))
    from_primal = _mean_product(xp, terms, point.z_l * lower + point.z_u * upper + multipliers * missed)
    floor = _COMPLEMENTARITY_FLOOR * (xp.abs(from_primal) + xp.abs(_mean_product(xp, terms, value * dual)))
    residual = Residual(dual + missed, lower, upper, mu, xp.maximum(xp.minimum(mu, floor), enough))

    size = xp.maximum(rms(xp, value), _ROUNDING)
    force = xp.maximum(rms(xp, multipliers) + rms(xp, terms.g), _ROUNDING)
    infeasibility = peak(xp, xp.maximum(xp.abs(missed), xp.maximum(xp.abs(lower), xp.abs(upper))))
    on_rows = xp.maximum(_INEXACTNESS * xp.maximum(infeasibility, mu / force), _ROUNDING * size)
    on_variables = xp.maximum(_INEXACTNESS * xp.maximum(peak(xp, xp.abs(dual)), mu / size), _ROUNDING * force)
    theta = _theta(xp, point)
    diagonal = xp.where(equality, 0.0, xp.where(row, -1 / theta, theta))
    system = Linearization(diagonal, xp.where(row, 1 / on_rows, 1 / on_variables), force / size)

    bound = xp.where(multipliers > 0, terms.lower, terms.upper)
    proof = total(xp, xp.where(xp.isfinite(bound), bound, 0.0) * multipliers)
    farkas = peak(xp, xp.abs(xp.where(row, 0.0, multipliers - adjoint))) * (1 + size) / xp.maximum(proof, TINY)
    blocked = xp.where(xp.isfinite(xp.where(value > 0, terms.upper, terms.lower)), value, 0.0)
    resistance = peak(xp, xp.maximum(xp.abs(blocked), xp.where(row, 0.0, xp.abs(direct))))
    descent = (1 + resistance) * (1 + force) / xp.maximum(-total(xp, terms.g * value), TINY)
    signs = Signs(mu / enough, infeasibility, xp.where(proof > 0, farkas, 1.0), descent)

    predictor = _aim(xp, terms, point, residual, -point.s_l * point.z_l, -point.s_u * point.z_u)
    return multipliers, measures, signs, residual, system, predictor


@fused
def expand(
    xp: Namespace, terms: Terms, point: Iterate, residual: Residual, aim: Aim, du: Vec
) -> tuple[Iterate, Lengths]:
    """The whole step, from the solution of the saddle-point system."""
    has_l, has_u, _ = sides(xp, terms)
    # Taking a row's change from its multiplier, not from A dx, keeps the dual equations exact.
    change = xp.where(terms.row > 0, (_pull(point, residual, aim.lower, aim.upper) + du) / _theta(xp, point), du)
    ds_l, ds_u = xp.where(has_l, residual.lower + change, 0.0), xp.where(has_u, residual.upper - change, 0.0)
    dz_l, dz_u = (aim.lower - point.z_l * ds_l) / point.s_l, (aim.upper - point.z_u * ds_u) / point.s_u
    # At an active row that formula cancels, so there the multiplier's step is taken as it was solved for.
    tight_l = (terms.row > 0) & (point.z_l / point.s_l > xp.maximum(point.z_u / point.s_u, 1.0))
    tight_u = (terms.row > 0) & (point.z_u > point.s_u) & ~tight_l
    dz_l, dz_u = xp.where(tight_l, dz_u - du, dz_l), xp.where(tight_u, dz_l + du, dz_u)
    ds_l = xp.where(tight_l, (aim.lower - point.s_l * dz_l) / point.z_l, ds_l)
    ds_u = xp.where(tight_u, (aim.upper - point.s_u * dz_u) / point.z_u, ds_u)
    primal = peak(xp, xp.maximum(-ds_l / point.s_l, -ds_u / point.s_u))
    dual = peak(xp, xp.maximum(-dz_l / xp.maximum(point.z_l, TINY), -dz_u / xp.maximum(point.z_u, TINY)))
    lengths = Lengths(1 / xp.maximum(primal, _STEP_SHARE), 1 / xp.maximum(dual, _STEP_SHARE))
    return Iterate(du, ds_l, ds_u, dz_l, dz_u), lengths


def _products_after(xp: Namespace, point: Iterate, step: Iterate, primal: Scalar, dual: Scalar) -> tuple[Vec, Vec]:
    primal, dual = xp.minimum(primal, 1.0), xp.minimum(dual, 1.0)
    lower = (point.s_l + primal * step.s_l) * (point.z_l + dual * step.z_l)
    return lower, (point.s_u + primal * step.s_u) * (point.z_u + dual * step.z_u)


@fused
def mehrotra(
    xp: Namespace, terms: Terms, point: Iterate, residual: Residual, step: Iterate, lengths: Lengths
) -> tuple[Aim, Scalar]:
    """The corrector that follows a predictor step, and the complementarity that it aims at."""
    lower, upper = _products_after(xp, point, step, *lengths)
    share = xp.minimum(_mean_product(xp, terms, lower + upper) / xp.maximum(residual.mu, TINY), 1.0)
    target = xp.maximum(share * share * share * residual.mu, residual.mu_floor)
    trust = xp.minimum(xp.minimum(*lengths) / _SHORT_STEP, 1.0)
    lower = target - point.s_l * point.z_l - trust * step.s_l * step.z_l
    upper = target - point.s_u * point.z_u - trust * step.s_u * step.z_u
    return _aim(xp, terms, point, residual, lower, upper), target


@fused
def gondzio(
    xp: Namespace,
    terms: Terms,
    point: Iterate,
    residual: Residual,
    aim: Aim,
    step: Iterate,
    lengths: Lengths,
    target: Scalar,
) -> Aim:
    """A further corrector, which pulls in the products that would block a longer step."""

    def correction(product: Vec) -> Vec:
        central = xp.minimum(xp.maximum(product, target / _CENTRAL_FACTOR), target * _CENTRAL_FACTOR)
        return xp.maximum(central - product, -target * _CENTRAL_FACTOR)

    lower, upper = _products_after(xp, point, step, lengths.primal + _STEP_GAIN, lengths.dual + _STEP_GAIN)
    return _aim(xp, terms, point, residual, aim.lower + correction(lower), aim.upper + correction(upper))


@fused
def advance(xp: Namespace, terms: Terms, point: Iterate, step: Iterate, lengths: Lengths) -> Iterate:
    shortest = xp.minimum(xp.minimum(*lengths) / _SHARE_FULL_FROM, 1.0)
    share = _LEAST_SHARE + (_STEP_SHARE - _LEAST_SHARE) * shortest
    primal, dual = share * lengths.primal, share * lengths.dual
    z_l, z_u = point.z_l + dual * step.z_l, point.z_u + dual * step.z_u
    on_rows = xp.where(sides(xp, terms)[2], point.u + dual * step.u, z_u - z_l)
    u = xp.where(terms.row > 0, on_rows, point.u + primal * step.u)
    return Iterate(u, point.s_l + primal * step.s_l, point.s_u + primal * step.s_u, z_l, z_u)
