"""The measure of first-order optimality. It serves a single solve, a batch, a path and the methods' own estimates.

Each row, each dual equation and each pair of a slack and its multiplier is tested by itself, against the smaller of:

- its own terms, so that no large variable elsewhere can hide it;
- the solution's spread, the typical size of a slack or a multiplier, which stays as it is when the origin of x moves.

Both follow any change of units. Beyond that, each residual is allowed the rounding of its own terms.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ..backends.device_qp import Assessment, Goal, Measurable, Measures, Terms
from ..backends.fusion import Scalar, Vec, fused, indicator, peak, total
from ..backends.matrix import Sums
from ..model.types import Mask, Namespace
from .activity import sides_within

# Rounding a point to float64 moves a sum by up to this share of the sizes of its terms.
_ROUNDING = 4 * 2.0**-52
# Where terms cancel or vanish, this share of their size stands in for them. At the default tolerance that allows
# about 50 rounding errors.
_VANISHING = 1e-6
# A row's terms count in full up to this many typical sizes beyond its value.
_MOST_CANCELLING = 100.0
# The rounding of Hx is excused while its terms are at most the first multiple of the gradient's size, or the second of
# what a variable at the furthest bound adds. Further out it could cover the whole slope of a ray.
_MOST_EXCUSED, _TERMS_IN_A_SUM = 1e8, 1e3
# That of A'y is excused this many times further, also beside the objective over the term's own size. Dependent rows
# can have multipliers so large that it would cover any error.
_MORE = 10.0
# An interior point nears a bound only as the square root of its gap if the multiplier is 0 too. So one of each pair
# need only be within this many tolerances of 0.
_PAIR_ROOM = 100.0
# A point that passes at this relative tolerance, with this many roundings, is as good as a solve can make it.
_EXACT, _EXACT_ROUNDINGS = 1e-14, 4.0
_TINY = 1e-300


class _Point(NamedTuple):
    """All that is measured, in the user's units. Forces are 0 on the rows."""

    value: Vec
    value_terms: Vec
    lower: Vec
    upper: Vec
    penalty: Vec
    multiplier: Vec
    g: Vec
    Hx: Vec
    Aty: Vec
    z: Vec
    gradient_terms: Vec  # |H||x| + |g|
    reaction_terms: Vec  # |A'||y| + |z|


class _Residuals(NamedTuple):
    """One entry for each term."""

    violation: Vec
    imbalance: Vec  # of a dual equation; or a multiplier that leans on no bound, or exceeds its penalty
    slack: Vec  # from the bound that the multiplier leans on
    idle_force: Vec  # what the multiplier would have to lose if the term is not on that bound


class _Scales(NamedTuple):
    """What a relative tolerance is a share of, and the rounding that is allowed besides."""

    length: Vec
    force: Vec
    length_rounding: Vec
    force_rounding: Vec
    most_reaction: Vec  # whose rounding is excused


def measure(qp: Measurable, u: Vec, multipliers: Vec, sums: Sums) -> Assessment:
    """`u` is x, then minus the row multipliers, and `sums` are its products."""
    options = qp.options
    return measured_terms(qp.backend, qp.terms, qp.goal, options.tol_abs, float(options.tol_rel), u, multipliers, sums)


def _in_users_units(xp: Namespace, terms: Terms, goal: Goal, u: Vec, multipliers: Vec, sums: Sums) -> _Point:
    row, length = terms.row > 0, goal.term_units
    force = goal.objective_unit / length
    z = xp.where(row, 0.0, multipliers)
    return _Point(
        value=length * xp.where(row, sums.direct, u),
        value_terms=length * xp.where(row, sums.direct_size, xp.abs(u)),
        lower=length * terms.lower,
        upper=length * terms.upper,
        penalty=force * goal.penalty,
        multiplier=force * multipliers,
        g=force * terms.g,
        Hx=force * xp.where(row, 0.0, sums.direct),
        Aty=force * -sums.adjoint,
        z=force * z,
        gradient_terms=force * xp.where(row, 0.0, sums.direct_size + xp.abs(terms.g)),
        reaction_terms=force * (sums.adjoint_size + xp.abs(z)),
    )


def _accurate_total(xp: Namespace, parts: Vec) -> Scalar:
    """A sum that does not depend on its order: the parts' leading digits, on one grid, add up with no rounding.

    Rump, Ogita and Oishi, "Accurate floating-point summation, part I", SIAM Journal on Scientific Computing 31, 2008.
    """
    shift = 4 * total(xp, xp.abs(parts))
    leading = (parts + shift) - shift
    return total(xp, leading) + total(xp, parts - leading)


def _lower_mean(xp: Namespace, sizes: Vec, counted: Mask) -> Scalar:
    """The mean of the counted sizes that are not above the mean, which a few huge ones do not sway."""

    def mean(chosen: Mask) -> Scalar:
        return total(xp, xp.where(chosen, sizes, 0.0)) / xp.maximum(total(xp, indicator(xp, chosen, sizes)), 1.0)

    return mean(counted & (sizes <= (1 + _VANISHING) * mean(counted)))


def _finite_size(xp: Namespace, bound: Vec) -> Vec:
    return xp.where(xp.isfinite(bound), xp.abs(bound), 0.0)


def _scales(xp: Namespace, at: _Point, row: Mask, goal: Goal) -> _Scales:
    unit = goal.natural_terms
    force_unit = goal.natural_objective / unit
    per_unit, per_force_unit = 1 / unit, unit / goal.natural_objective
    gradient_parts = xp.abs(at.Hx) + xp.abs(at.g)

    # Terms that vanish at the solution are judged at a typical size: the natural one, unless the whole point is
    # smaller. Where the units do not know that size, the bounded terms that are not held at 0 show it.
    size = xp.maximum(peak(xp, xp.abs(at.value) * per_unit), _VANISHING * goal.solution_size)
    force = peak(xp, (gradient_parts + _VANISHING * at.reaction_terms) * per_force_unit) + _VANISHING * size
    nearest = xp.minimum(xp.abs(at.value - at.lower), xp.abs(at.upper - at.value))
    held_at_zero = (at.multiplier != 0) & (xp.where(at.multiplier > 0, at.lower, at.upper) == 0)
    from_values = _lower_mean(xp, xp.abs(at.value) * per_unit, xp.isfinite(nearest) & ~held_at_zero)
    from_point = xp.minimum(from_values, _lower_mean(xp, at.gradient_terms * per_force_unit, ~row))
    known = goal.solution_size > 0
    may_vanish = indicator(xp, (at.lower == 0) | (at.upper == 0) | (at.value_terms == 0), unit)
    least_length = unit * xp.where(known, xp.minimum(size, goal.solution_size), may_vanish * from_point)
    least_force = force_unit * xp.where(known, xp.minimum(force, goal.solution_size), from_point)

    # Far out along a ray, or with dependent terms, huge terms cancel. Those excuse little more than their rounding.
    own_length = xp.minimum(at.value_terms, xp.abs(at.value) + _MOST_CANCELLING * least_length) + least_length
    own_force = gradient_parts + least_force
    bounds = xp.maximum(_finite_size(xp, at.lower), _finite_size(xp, at.upper))
    within_bounds = _TERMS_IN_A_SUM * peak(xp, bounds * per_unit) * force_unit
    most_excused = _MOST_EXCUSED * (own_force + goal.solution_size * force_unit) + within_bounds
    objective_terms = total(xp, xp.abs(at.value) * gradient_parts)
    most_reaction = _MORE * (most_excused + _MOST_EXCUSED * objective_terms / (own_length + _TINY))
    force_terms = xp.minimum(at.gradient_terms, most_excused) + xp.minimum(at.reaction_terms, most_reaction)

    spread = _lower_mean(xp, nearest * per_unit + xp.abs(at.multiplier) * per_force_unit, xp.isfinite(nearest))
    net_force = xp.abs(at.Hx + at.g) + spread * force_unit
    return _Scales(
        length=xp.minimum(own_length, spread * unit) + _VANISHING * (at.value_terms + least_length),
        force=xp.minimum(own_force, net_force) + _VANISHING * (force_terms + least_force),
        length_rounding=_ROUNDING * at.value_terms + _TINY,
        force_rounding=_ROUNDING * force_terms + _TINY,
        most_reaction=most_reaction,
    )


def _errors(xp: Namespace, found: _Residuals, length: Vec, force: Vec) -> tuple[Vec, Vec, Vec]:
    """Each term's primal, dual and complementarity error, in multiples of the length and the force allowed."""
    per_length, per_force = 1 / length, 1 / force
    pair = xp.minimum(found.slack * per_length, found.idle_force * per_force)
    return found.violation * per_length, found.imbalance * per_force, pair


@fused
def measured_terms(
    xp: Namespace, terms: Terms, goal: Goal, absolute: float, relative: float, u: Vec, multipliers: Vec, sums: Sums
) -> Assessment:
    at = _in_users_units(xp, terms, goal, u, multipliers, sums)
    value, multiplier = at.value, at.multiplier
    bound = xp.where(multiplier > 0, at.lower, at.upper)
    has_bound = xp.isfinite(bound)
    bound = xp.where(has_bound, bound, 0.0)

    # The residuals. A soft term may be outside its bounds, and its multiplier is then its whole penalty.
    outside = xp.maximum(xp.maximum(at.lower - value, value - at.upper), 0.0)
    soft = xp.isfinite(at.penalty)
    pays = soft & (outside > 0)
    price = xp.where(pays, at.penalty * outside, 0.0)
    due = xp.where(pays, xp.where(value < at.lower, at.penalty, -at.penalty), 0.0)
    residual = at.Hx + at.g - at.Aty - at.z
    to_bound = xp.where(has_bound, xp.abs(value - bound), 0.0)
    found = _Residuals(
        violation=xp.where(soft, 0.0, outside),
        imbalance=xp.maximum(xp.abs(residual), xp.abs(multiplier) - xp.where(has_bound, at.penalty, 0.0)),
        slack=xp.where(pays, xp.maximum(outside, xp.where(multiplier * due < 0, to_bound, 0.0)), to_bound),
        idle_force=xp.abs(multiplier - due),
    )
    gap = xp.abs(_accurate_total(xp, value * (at.Hx + at.g) - bound * multiplier + price))

    # The three norms, each beside 1 + the largest term that it sums.
    quadratic, linear = total(xp, value * at.Hx), total(xp, value * at.g)
    support, cost = total(xp, bound * multiplier), total(xp, price)
    gap_terms = xp.maximum(xp.maximum(xp.abs(quadratic), xp.abs(linear)), xp.maximum(xp.abs(support), cost))
    forces = xp.maximum(xp.maximum(xp.abs(at.Hx), xp.abs(at.g)), xp.maximum(xp.abs(at.Aty), xp.abs(at.z)))
    primal, primal_terms = peak(xp, found.violation), 1 + peak(xp, xp.abs(value))
    dual, dual_terms = peak(xp, found.imbalance), 1 + peak(xp, forces)
    shares = xp.maximum(xp.maximum(primal / primal_terms, dual / dual_terms), gap / (1 + gap_terms))

    # The test at the user's tolerance. An absolute one bounds the gap, and so each pair's product.
    is_relative = relative * xp.ones_like(gap) > 0
    scales = _scales(xp, at, terms.row > 0, goal)
    length = absolute + relative * xp.minimum(scales.length, primal_terms) + scales.length_rounding
    force = absolute + relative * xp.minimum(scales.force, dual_terms) + scales.force_rounding
    # A relative tolerance tests the gap's parts one by one, so it can also excuse the rounding in x'A'y.
    gap_forces = at.gradient_terms + xp.where(is_relative, xp.minimum(at.reaction_terms, scales.most_reaction), 0.0)
    support_terms = xp.abs(bound) * xp.minimum(xp.abs(multiplier), scales.most_reaction)
    gap_rounding = _ROUNDING * total(xp, xp.abs(value) * gap_forces + support_terms)
    allowed_gap = absolute + relative * (1 + gap_terms) + gap_rounding
    primal_errors, dual_errors, pair_errors = _errors(xp, found, length, force)
    products = found.slack * found.idle_force
    by_product = products / xp.where(is_relative, absolute + _TINY, allowed_gap)
    pair_error = peak(xp, xp.where(products > 0, xp.minimum(pair_errors / _PAIR_ROOM, by_product), 0.0))
    primal_error = xp.where(peak(xp, at.lower - at.upper) > 0, math.inf, peak(xp, primal_errors))
    residual_error = xp.maximum(xp.maximum(primal_error, peak(xp, dual_errors)), gap / allowed_gap)

    # The same test near rounding.
    exact_length = _EXACT * scales.length + _EXACT_ROUNDINGS * scales.length_rounding
    exact_force = _EXACT * scales.force + _EXACT_ROUNDINGS * scales.force_rounding
    exact_primal, exact_dual, exact_pairs = _errors(xp, found, exact_length, exact_force)
    inexactness = peak(xp, xp.maximum(xp.maximum(exact_primal, exact_dual), exact_pairs))

    def number(scalar: Scalar) -> Scalar:
        return xp.where(xp.isfinite(scalar), scalar, math.inf)

    useful_gap = xp.where(pair_error > 1, xp.minimum(allowed_gap, total(xp, products) / pair_error), allowed_gap)
    measures = Measures(
        error=number(xp.maximum(residual_error, pair_error)),
        primal_error=number(primal_error),
        residual_error=number(residual_error),
        inexactness=number(inexactness),
        objective=linear + quadratic / 2 + cost,
        objective_terms=total(xp, xp.abs(value) * (at.gradient_terms - xp.abs(at.g))),
        primal=number(primal),
        dual=number(dual),
        gap=number(gap),
        relative=number(shares),
        gap_terms=gap_terms,
        allowed_gap=useful_gap / goal.objective_unit,
    )
    # A term is active if it is nearer to its bound than its multiplier is to 0, in natural units.
    distance = multiplier * goal.natural_terms * goal.natural_terms / goal.natural_objective
    sides = sides_within(xp, at.lower, at.upper, value, multiplier, scales.length, distance, -distance)
    return Assessment(value + 0.0, sides, measures)  # adding 0 turns -0.0 into 0.0
