"""The measure of first-order optimality. It serves a single solve, a batch, a path and the methods' own estimates."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..backends.device_qp import Assessment, Goal, Measurable, Measures, Terms
from ..backends.fusion import Scalar, Vec, fused, peak, total
from ..backends.matrix import Sums
from ..model.types import Namespace
from .activity import sides_within

# Rounding a point to float64 moves a sum by up to this share of the sizes of its terms.
ROUNDING = 4 * 2.0**-52
# Where the terms of a sum cancel or vanish, this share of their natural size stands in for them.
VANISHING = 1e-6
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


def measure(qp: Measurable, u: Vec, multipliers: Vec, sums: Sums) -> Assessment:
    """`u` is x, then minus the row multipliers, and `sums` are its products."""
    options = qp.options
    return _measure(qp.backend, qp.terms, qp.goal, options.tol_abs, float(options.tol_rel), u, multipliers, sums)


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


@fused
def _measure(
    xp: Namespace, terms: Terms, goal: Goal, absolute: float, relative: float, u: Vec, multipliers: Vec, sums: Sums
) -> Assessment:
    at = _in_users_units(xp, terms, goal, u, multipliers, sums)
    value, multiplier = at.value, at.multiplier
    bound = xp.where(multiplier > 0, at.lower, at.upper)
    has_bound = xp.isfinite(bound)
    bound = xp.where(has_bound, bound, 0.0)

    outside = xp.maximum(xp.maximum(at.lower - value, value - at.upper), 0.0)
    soft = xp.isfinite(at.penalty)
    violation = xp.where(soft, 0.0, outside)
    price = xp.where(soft, at.penalty, 0.0) * outside
    residual = at.Hx + at.g - at.Aty - at.z
    imbalance = xp.maximum(xp.abs(residual), xp.abs(multiplier) - xp.where(has_bound, at.penalty, 0.0))
    # Summed term by term, the gap is free of the cancellation in its definition.
    gap = xp.abs(total(xp, value * residual + multiplier * (value - bound) + price))

    quadratic, linear = total(xp, value * at.Hx), total(xp, value * at.g)
    support, cost = total(xp, bound * multiplier), total(xp, price)
    gap_terms = xp.maximum(xp.maximum(xp.abs(quadratic), xp.abs(linear)), xp.maximum(xp.abs(support), cost))
    forces, reactions = xp.maximum(xp.abs(at.Hx), xp.abs(at.g)), xp.maximum(xp.abs(at.Aty), xp.abs(at.z))
    primal_terms, dual_terms = 1 + peak(xp, xp.abs(value)), 1 + peak(xp, xp.maximum(forces, reactions))

    length = goal.natural_terms
    per_force = length / goal.natural_objective
    size = xp.maximum(peak(xp, xp.abs(value) / length), VANISHING * goal.solution_size)
    force = peak(xp, forces * per_force) + VANISHING * xp.maximum(size, peak(xp, reactions * per_force))

    def allowed(users: Scalar, natural: Vec, rounding: Vec) -> Vec:
        return absolute + relative * xp.minimum(users, natural) + rounding + _TINY

    dual_rounding = xp.minimum(
        ROUNDING * (at.gradient_terms + at.reaction_terms), VANISHING * (force + goal.solution_size) / per_force
    )
    gap_rounding = ROUNDING * total(xp, xp.abs(value) * at.gradient_terms + xp.abs(bound * multiplier))
    allowed_gap = allowed(1 + gap_terms, gap_terms + VANISHING * size * force * goal.natural_objective, gap_rounding)
    primal_error = peak(xp, violation / allowed(primal_terms, size * length, ROUNDING * at.value_terms))
    primal_error = xp.where(peak(xp, at.lower - at.upper) > 0, math.inf, primal_error)
    dual_error = peak(xp, imbalance / allowed(dual_terms, force / per_force, dual_rounding))
    error = xp.maximum(xp.maximum(primal_error, dual_error), gap / allowed_gap)

    primal, dual = peak(xp, violation), peak(xp, imbalance)
    shares = xp.maximum(xp.maximum(primal / primal_terms, dual / dual_terms), gap / (1 + gap_terms))
    distance = multiplier * per_force * length
    sides = sides_within(xp, at.lower, at.upper, value, multiplier, size * length, distance, -distance)

    def number(scalar: Scalar) -> Scalar:
        return xp.where(xp.isfinite(scalar), scalar, math.inf)

    measures = Measures(
        error=number(error),
        primal_error=number(primal_error),
        objective=linear + quadratic / 2 + cost,
        primal=number(primal),
        dual=number(dual),
        gap=number(gap),
        relative=number(shares),
        gap_terms=gap_terms,
        allowed_gap=allowed_gap / goal.objective_unit,
    )
    return Assessment(value + 0.0, sides, measures)  # adding 0 turns -0.0 into 0.0
