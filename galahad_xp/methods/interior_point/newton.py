"""The vector work of an interior-point iteration.

Each finite side of an inequality has a slack s and a multiplier z; a missing side holds s = 1, z = 0. With
v = (x, Ax), and z_l - z_u as the multipliers (z, y), an iteration takes a Newton step on

    Hx + g = A'y + z,   v - s_l = lower,   v + s_u = upper,   s_l * z_l = s_u * z_u = mu.

Eliminating the steps in s and z leaves a saddle-point system in u = (x, -y), whose diagonal is
theta = z_l / s_l + z_u / s_u on variables, -1 / theta on inequality rows, and 0 on equalities.

Mehrotra, "On the implementation of a primal-dual interior point method", SIAM Journal on Optimization 2 (1992).
Gondzio, "Multiple centrality corrections in a primal-dual method for linear programming", Computational
Optimization and Applications 6 (1996).
"""

from __future__ import annotations

from typing import Generic, NamedTuple, TypeVar

from ...backends.device_qp import Terms
from ...backends.fusion import Scalar, Vec, fused, indicator, peak, total
from ...backends.matrix import Sums
from ...model.types import Mask, Namespace

# The share of the way to the boundary that a step may go.
_STEP_SHARE = 0.995
# A shorter step than this stops further from the boundary, down to this share, so as to stay central.
_SHARE_FULL_FROM = 0.9
_LEAST_SHARE = 0.7
# Where a step is this near to a full one, Newton's method has taken hold, and may go this share of the way.
_NEARLY_FULL, _LAST_SHARE = 0.99, 0.9995
# The linear solve may leave this share of the residuals that the step is to remove.
_INEXACTNESS = 0.01
# A residual below this share of its own terms is what rounding leaves, so it says nothing of progress.
_BEST_ACCURACY = 1e-15
# A variable whose gradient has terms this many times the usual ones is left out of the scales.
_OUTSIZED = 1e5
# The usual ones are those up to this many times the mean, which one of only two can still exceed.
_ABOUT_THE_MEAN = 1.5
# Values and multipliers count as at least this large, so that one can be divided by the other.
_LEAST_SCALE = 1e-15
# Complementarity may not fall below this share of what the residuals add to the gap: slacks that
# reach 0 before the point is feasible jam the method.
_COMPLEMENTARITY_FLOOR = 1e-3
# Nor may it fall below this share of the gap that is allowed, where it would only magnify rounding.
_GAP_SHARE = 1e-3
# Gondzio's corrector aims at a step this much longer, with products within this factor of their target.
_STEP_GAIN = 0.25
_CENTRAL_FACTOR = 10.0
# Mehrotra's second-order term assumes a full predictor step; below this length it is scaled down.
_SHORT_STEP = 0.1
# Keeps a divisor from being 0.
TINY = 1e-300

_Number = TypeVar("_Number")  # a `Scalar` on the device, or the float that is read from it
# A large x is this much weaker as a sign of a ray than a large descent, since the solution may only be far away.
_SIZE_DISCOUNT = 100.0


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
    mu: Scalar  # the mean of the products s * z
    mu_floor: Scalar  # the least that a step may aim at


class Aim(NamedTuple):
    """The change wanted in each product s * z, and the right-hand side that asks for it."""

    lower: Vec
    upper: Vec
    rhs: Vec


class Lengths(NamedTuple):
    """The longest steps, up to just over 1, that keep slacks and multipliers positive."""

    primal: Scalar
    dual: Scalar


class Linearization(NamedTuple):
    """The saddle-point system at a point."""

    diagonal: Vec
    weights: Vec  # one over the residual that a solve may leave in each equation
    balance: Scalar  # the scale of the multipliers over that of the values


class Signs(NamedTuple, Generic[_Number]):
    """What shows a stall or a problem with no solution. Small `farkas` or `descent` is evidence of one."""

    products: _Number  # the sum of s * z
    spare_mu: _Number  # over the least that is of use
    infeasibility: _Number
    farkas: _Number
    descent: _Number


def sides(xp: Namespace, terms: Terms) -> tuple[Mask, Mask, Mask]:
    """Which terms have a lower slack, which an upper one, and which are equalities."""
    ranged = terms.lower < terms.upper
    return xp.isfinite(terms.lower) & ranged, xp.isfinite(terms.upper) & ranged, ~ranged


def rms(xp: Namespace, vector: Vec) -> Scalar:
    return xp.sqrt(total(xp, vector * vector) / total(xp, xp.ones_like(vector)))


def outsized(xp: Namespace, row: Mask, gradient_terms: Vec) -> Mask:
    """The variables that dwarf the others in the objective, as one does that is held far out in its own unit."""
    sizes = xp.where(row, 0.0, gradient_terms)
    mean = total(xp, sizes) / total(xp, indicator(xp, ~row, sizes))
    lesser = ~row & (sizes <= _ABOUT_THE_MEAN * mean)
    usual = total(xp, xp.where(lesser, sizes, 0.0)) / total(xp, indicator(xp, lesser, sizes))
    return sizes > _OUTSIZED * (1 + usual)


def _beyond_rounding(xp: Namespace, residual: Vec, rounding: Vec) -> Vec:
    return xp.where(xp.abs(residual) > rounding, residual, 0.0)


def barrier_diagonal(xp: Namespace, row: Mask, equality: Mask, theta: Vec) -> Vec:
    """What a barrier with the curvature theta in each term adds to the diagonal of [H A'; A 0]."""
    on_inequalities = xp.where(row, -(1 / xp.maximum(theta, TINY)), theta)
    return xp.where(equality, 0.0, on_inequalities)


def _mean_product(xp: Namespace, terms: Terms, products: Vec) -> Scalar:
    has_l, has_u, _ = sides(xp, terms)
    count = total(xp, indicator(xp, has_l, terms.g) + indicator(xp, has_u, terms.g))
    return total(xp, products) / xp.maximum(count, 1.0)


def _over(numerator: Vec, divisor: Vec) -> Vec:
    """A formula computes equal expressions once, so this has many quotients share one slow division."""
    return numerator * (1 / divisor)


def _theta(xp: Namespace, point: Iterate) -> Vec:
    return xp.maximum(_over(point.z_l, point.s_l) + _over(point.z_u, point.s_u), TINY)


def _multiplier_shift(point: Iterate, residual: Residual, lower: Vec, upper: Vec) -> Vec:
    """How a term's multiplier changes if its value does not."""
    from_lower = _over(lower - point.z_l * residual.lower, point.s_l)
    from_upper = _over(upper - point.z_u * residual.upper, point.s_u)
    return from_lower - from_upper


def _aim(xp: Namespace, terms: Terms, point: Iterate, residual: Residual, lower: Vec, upper: Vec) -> Aim:
    has_l, has_u, _ = sides(xp, terms)
    lower = xp.where(has_l, lower, 0.0)
    upper = xp.where(has_u, upper, 0.0)
    shift = _multiplier_shift(point, residual, lower, upper)
    rhs = xp.where(terms.row > 0, _over(shift, _theta(xp, point)), shift) - residual.main
    return Aim(lower, upper, rhs)


@fused
def aim_at(xp: Namespace, terms: Terms, point: Iterate, residual: Residual, lower: Vec, upper: Vec) -> Aim:
    """For any change in the products."""
    return _aim(xp, terms, point, residual, lower, upper)


def _farkas_sign(xp: Namespace, terms: Terms, multipliers: Vec, adjoint: Vec, size: Scalar) -> Scalar:
    """|A'y + z| relative to the sum of bound * multiplier. At 0, the multipliers prove infeasibility."""
    bound = xp.where(multipliers > 0, terms.lower, terms.upper)
    support = total(xp, xp.where(xp.isfinite(bound), bound, 0.0) * multipliers)
    residual = peak(xp, xp.abs(xp.where(terms.row > 0, 0.0, multipliers - adjoint)))
    return xp.where(support > 0, residual * (1 + size) / xp.maximum(support, TINY), 1.0)


def _descent_sign(xp: Namespace, terms: Terms, value: Vec, direct: Vec, dual_scale: Scalar) -> Scalar:
    """|Hx| and the values that head for a bound, relative to -g'x. At 0, x is a ray of unbounded descent.

    Far from the origin, or beside a large variable, the descent is a tiny share of g. Then the size of x shows it.
    """
    bound_ahead = xp.isfinite(xp.where(value > 0, terms.upper, terms.lower))
    blocked = xp.abs(xp.where(bound_ahead, value, 0.0))
    curved = xp.where(terms.row > 0, 0.0, xp.abs(direct))
    residual = peak(xp, xp.maximum(blocked, curved))
    decrease = -total(xp, terms.g * value)
    by_descent = (1 + dual_scale) / xp.maximum(decrease, TINY)
    by_size = _SIZE_DISCOUNT / xp.maximum(peak(xp, xp.abs(value)), TINY)
    return (1 + residual) * xp.minimum(by_descent, by_size)


@fused
def linearize(
    xp: Namespace, terms: Terms, allowed_gap: Scalar, point: Iterate, sums: Sums
) -> tuple[Vec, Signs[Scalar], Residual, Linearization, Aim]:
    """Set up the predictor's system at a point. Also returns the stacked multipliers."""
    has_l, has_u, equality = sides(xp, terms)
    row = terms.row > 0
    value = xp.where(row, sums.direct, point.u)
    multipliers = xp.where(row, -point.u, point.z_l - point.z_u)

    # The residuals of the optimality conditions.
    dual = xp.where(row, 0.0, sums.direct + terms.g + sums.adjoint - multipliers)
    missed = xp.where(equality, value - terms.lower, 0.0)
    lower = xp.where(has_l, value - terms.lower - point.s_l, 0.0)
    upper = xp.where(has_u, terms.upper - value - point.s_u, 0.0)
    products = point.s_l * point.z_l + point.s_u * point.z_u
    mu = _mean_product(xp, terms, products)

    # The typical sizes of a value and of a multiplier.
    gradient_terms = sums.direct_size + xp.abs(terms.g)
    ordinary = ~outsized(xp, row, gradient_terms)
    size = xp.maximum(rms(xp, value), _LEAST_SCALE)
    dual_scale = rms(xp, xp.where(ordinary, multipliers, 0.0)) + rms(xp, xp.where(ordinary, terms.g, 0.0))
    dual_scale = xp.maximum(dual_scale, _LEAST_SCALE)

    # Only what exceeds its own rounding steers the method, or the noise of a large term would hold back the rest.
    value_rounding = _BEST_ACCURACY * xp.where(row, sums.direct_size, xp.abs(value))
    dual_rounding = _BEST_ACCURACY * (gradient_terms + sums.adjoint_size + xp.abs(multipliers))
    net_dual = xp.where(ordinary, _beyond_rounding(xp, dual, dual_rounding), 0.0)
    net_missed = _beyond_rounding(xp, missed, value_rounding)
    net_lower = _beyond_rounding(xp, lower, value_rounding + _BEST_ACCURACY * point.s_l)
    net_upper = _beyond_rounding(xp, upper, value_rounding + _BEST_ACCURACY * point.s_u)

    # How low mu may go. The gap that an outsized variable allows is of no use to the others.
    useful_mu = allowed_gap / total(xp, xp.ones_like(value))
    any_outsized = peak(xp, indicator(xp, ~ordinary, value)) > 0
    useful_mu = xp.where(any_outsized, xp.minimum(useful_mu, _BEST_ACCURACY * size * dual_scale), useful_mu)
    least_useful_mu = _GAP_SHARE * useful_mu
    gap_from_primal = _mean_product(xp, terms, point.z_l * net_lower + point.z_u * net_upper + multipliers * net_missed)
    gap_from_dual = _mean_product(xp, terms, value * net_dual)
    floor = _COMPLEMENTARITY_FLOOR * (xp.abs(gap_from_primal) + xp.abs(gap_from_dual))
    mu_floor = xp.minimum(mu, xp.maximum(floor, least_useful_mu))
    residual = Residual(main=dual + missed, lower=lower, upper=upper, mu=mu, mu_floor=mu_floor)

    # The system, and how accurately to solve it.
    infeasibility = peak(xp, xp.maximum(xp.abs(net_missed), xp.maximum(xp.abs(net_lower), xp.abs(net_upper))))
    primal_error = xp.maximum(infeasibility, mu / dual_scale)
    dual_error = xp.maximum(peak(xp, xp.abs(net_dual)), mu / size)
    row_floor = xp.maximum(value_rounding, _BEST_ACCURACY * xp.minimum(size, 1.0))
    variable_floor = xp.maximum(dual_rounding, _BEST_ACCURACY * xp.minimum(dual_scale, 1.0))
    row_tolerance = xp.maximum(_INEXACTNESS * primal_error, row_floor)
    variable_tolerance = xp.maximum(_INEXACTNESS * dual_error, variable_floor)
    system = Linearization(
        diagonal=barrier_diagonal(xp, row, equality, _theta(xp, point)),
        weights=1 / xp.where(row, row_tolerance, variable_tolerance),
        balance=dual_scale / size,
    )

    signs = Signs(
        products=total(xp, products),
        spare_mu=mu / least_useful_mu,
        infeasibility=infeasibility,
        farkas=_farkas_sign(xp, terms, multipliers, sums.adjoint, size),
        descent=_descent_sign(xp, terms, value, sums.direct, dual_scale),
    )
    predictor = _aim(xp, terms, point, residual, -point.s_l * point.z_l, -point.s_u * point.z_u)
    return multipliers, signs, residual, system, predictor


@fused
def expand(
    xp: Namespace, terms: Terms, point: Iterate, residual: Residual, aim: Aim, du: Vec
) -> tuple[Iterate, Lengths]:
    """The whole step, from the solution of the saddle-point system."""
    has_l, has_u, _ = sides(xp, terms)
    row = terms.row > 0
    # Taking a row's change from its multiplier, not from A dx, keeps the dual equations exact.
    shift = _multiplier_shift(point, residual, aim.lower, aim.upper)
    change = xp.where(row, (shift + du) / _theta(xp, point), du)
    ds_l = xp.where(has_l, residual.lower + change, 0.0)
    ds_u = xp.where(has_u, residual.upper - change, 0.0)
    from_slack_l = _over(aim.lower - point.z_l * ds_l, point.s_l)
    from_slack_u = _over(aim.upper - point.z_u * ds_u, point.s_u)

    # At an active row that formula cancels, so there the multiplier's step is taken as it was solved for.
    active_l = row & (_over(point.z_l, point.s_l) > xp.maximum(_over(point.z_u, point.s_u), 1.0))
    active_u = row & (point.z_u > point.s_u) & ~active_l
    dz_l = xp.where(active_l, from_slack_u - du, from_slack_l)
    dz_u = xp.where(active_u, from_slack_l + du, from_slack_u)
    z_l, z_u = xp.maximum(point.z_l, TINY), xp.maximum(point.z_u, TINY)
    ds_l = xp.where(active_l, _over(aim.lower - point.s_l * dz_l, z_l), ds_l)
    ds_u = xp.where(active_u, _over(aim.upper - point.s_u * dz_u, z_u), ds_u)

    # The ratio test: the largest share of itself that a slack, or a multiplier, loses in a full step.
    slack_loss = peak(xp, -xp.minimum(_over(ds_l, point.s_l), _over(ds_u, point.s_u)))
    multiplier_loss = peak(xp, -xp.minimum(_over(dz_l, z_l), _over(dz_u, z_u)))
    lengths = Lengths(primal=1 / xp.maximum(slack_loss, _STEP_SHARE), dual=1 / xp.maximum(multiplier_loss, _STEP_SHARE))
    return Iterate(du, ds_l, ds_u, dz_l, dz_u), lengths


def _products_after(xp: Namespace, point: Iterate, step: Iterate, primal: Scalar, dual: Scalar) -> tuple[Vec, Vec]:
    """s_l * z_l and s_u * z_u after a step with these lengths."""
    primal = xp.minimum(primal, 1.0)
    dual = xp.minimum(dual, 1.0)
    lower = (point.s_l + primal * step.s_l) * (point.z_l + dual * step.z_l)
    upper = (point.s_u + primal * step.s_u) * (point.z_u + dual * step.z_u)
    return lower, upper


@fused
def mehrotra(
    xp: Namespace, terms: Terms, point: Iterate, residual: Residual, step: Iterate, lengths: Lengths
) -> tuple[Aim, Scalar]:
    """The corrector that follows a predictor step, and the complementarity that it aims at."""
    lower, upper = _products_after(xp, point, step, lengths.primal, lengths.dual)
    predicted_mu = _mean_product(xp, terms, lower + upper)
    ratio = xp.minimum(predicted_mu / xp.maximum(residual.mu, TINY), 1.0)
    centering = ratio * ratio * ratio
    target = xp.maximum(centering * residual.mu, residual.mu_floor)
    damping = xp.minimum(xp.minimum(lengths.primal, lengths.dual) / _SHORT_STEP, 1.0)
    lower = target - point.s_l * point.z_l - damping * step.s_l * step.z_l
    upper = target - point.s_u * point.z_u - damping * step.s_u * step.z_u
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
    """A further corrector, which moves towards the target the products that would block a longer step."""

    def correction(product: Vec) -> Vec:
        central = xp.minimum(xp.maximum(product, target / _CENTRAL_FACTOR), target * _CENTRAL_FACTOR)
        return xp.maximum(central - product, -target * _CENTRAL_FACTOR)

    lower, upper = _products_after(xp, point, step, lengths.primal + _STEP_GAIN, lengths.dual + _STEP_GAIN)
    return _aim(xp, terms, point, residual, aim.lower + correction(lower), aim.upper + correction(upper))


@fused
def advance(xp: Namespace, terms: Terms, point: Iterate, step: Iterate, lengths: Lengths) -> Iterate:
    """The next point, which stops short of the boundary."""
    _, _, equality = sides(xp, terms)
    fullness = xp.minimum(xp.minimum(lengths.primal, lengths.dual) / _SHARE_FULL_FROM, 1.0)
    share = _LEAST_SHARE + (_STEP_SHARE - _LEAST_SHARE) * fullness
    share = xp.where(xp.minimum(lengths.primal, lengths.dual) > _NEARLY_FULL, _LAST_SHARE, share)
    primal = xp.minimum(share * lengths.primal, 1.0)
    dual = xp.minimum(share * lengths.dual, 1.0)
    s_l = point.s_l + primal * step.s_l
    s_u = point.s_u + primal * step.s_u
    z_l = point.z_l + dual * step.z_l
    z_u = point.z_u + dual * step.z_u
    on_rows = xp.where(equality, point.u + dual * step.u, z_u - z_l)
    u = xp.where(terms.row > 0, on_rows, point.u + primal * step.u)
    return Iterate(u, s_l, s_u, z_l, z_u)
