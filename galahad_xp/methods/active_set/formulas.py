"""The vector work of a working-set iteration.

`side` is -1 or 1 for a term in the working set, by its bound, and otherwise 0. `region` is -1 or 1
for a term that is paying its penalty below or above its bounds. It changes only when a breakpoint
is passed, so that rounding cannot flip it.
"""

from __future__ import annotations

import math
from typing import Generic, NamedTuple, TypeVar

from ...backends.device_qp import Goal, Terms
from ...backends.fusion import Scalar, Vec, fused, indicator, least, peak, total
from ...backends.twins.search import Ray, breakpoint_times
from ...model.types import Namespace

# A breakpoint whose jump just cancels the slope must stop the step, whatever the rounding.
_OVERWEIGHT = 1 + 1e-9
# The share of the multipliers' size that counts beside the gradient's in setting tolerances.
_MULTIPLIER_SHARE = 1e-3
# A term's size counts as at least this share of the largest, so that a value of 0 has a tolerance too.
_LEAST_SIZE_SHARE = 1e-3
# Equalities are widened this much less. That is enough to break ties in favour of large pivots.
_EQUALITY_SHARE = 1e-4
# The rounding of Hx, as a share of the largest of its diagonal terms.
_ROUNDING = 32 * 2.0**-52

_Number = TypeVar("_Number")  # a `Scalar` on the device, or the float that is read from it


class State(NamedTuple):
    """`u` is x, then minus the row multipliers. The bounds are the perturbed ones."""

    u: Vec
    side: Vec
    region: Vec
    lower: Vec
    upper: Vec
    penalty: Vec


class Measures(NamedTuple, Generic[_Number]):
    """In the units of the device's problem, but for the last three, which are in the user's."""

    gradient_scale: _Number  # the largest of the terms that sum to the Lagrangian's gradient
    gradient_rounding: _Number  # of Hx, which is left when its terms cancel
    size: _Number  # the largest entry of (x, Ax)
    row_violation: _Number  # of the hard terms, summed
    bound_violation: _Number
    worst_violation: _Number  # relative to the term's size
    objective: _Number  # with the penalties of the soft terms
    primal_residual: _Number
    penalty_paid: _Number  # by the hard terms


class Candidate(NamedTuple, Generic[_Number]):
    """The term whose multiplier is furthest outside its interval, and the region that it would leave for."""

    excess: _Number
    term: _Number
    region: _Number


def _held_bound(xp: Namespace, state: State) -> Vec:
    """The bound that a term is held at, if it is in the working set."""
    return xp.where(state.side < 0, state.lower, state.upper)


@fused
def free_unknowns(xp: Namespace, terms: Terms, side: Vec) -> tuple[Vec, Scalar]:
    """The projector's mask, and the size of the working set."""
    free = xp.where(side != 0, terms.row, 1 - terms.row)
    return free, total(xp, xp.abs(side))


@fused
def with_penalty_multipliers(xp: Namespace, terms: Terms, state: State) -> Vec:
    """`u` with the slope of its penalty on each row outside the working set."""
    return xp.where((terms.row > 0) & (state.side == 0), state.region * state.penalty, state.u)


@fused
def measure(
    xp: Namespace, terms: Terms, goal: Goal, hard: Vec, curvature: Vec, state: State, direct: Vec, adjoint: Vec
) -> tuple[Vec, Vec, Measures[Scalar]]:
    """The terms' values, and the merit function's gradient less what the working set's rows balance.

    `curvature` is H's diagonal, and 0 on the rows.
    """
    row = terms.row > 0
    value = xp.where(row, direct, state.u)
    Hx = xp.where(row, 0.0, direct)
    gradient = xp.where(row, 0.0, Hx + terms.g + adjoint + state.region * state.penalty)

    multiplier = xp.where(row, xp.abs(state.u), xp.abs(state.region) * state.penalty)
    from_constraints = xp.maximum(xp.abs(adjoint), multiplier)
    from_objective = xp.maximum(xp.abs(Hx), xp.abs(terms.g))
    size = peak(xp, xp.abs(value))
    term_size = xp.abs(value) + xp.minimum(size, 1.0) + _LEAST_SIZE_SHARE * size + 1e-300

    violation = xp.maximum(xp.maximum(state.lower - value, value - state.upper), 0.0)
    unmet = hard * violation * xp.abs(state.region)
    objective = total(xp, value * (terms.g + Hx / 2) + (1 - hard) * state.penalty * violation)
    measures = Measures(
        gradient_scale=peak(xp, xp.maximum(from_objective, _MULTIPLIER_SHARE * from_constraints)),
        gradient_rounding=_ROUNDING * peak(xp, xp.abs(curvature * value)),
        size=size,
        row_violation=total(xp, unmet * terms.row),
        bound_violation=total(xp, unmet * (1 - terms.row)),
        worst_violation=peak(xp, unmet / term_size),
        objective=goal.objective_unit * objective,
        primal_residual=peak(xp, hard * violation * goal.term_units),
        penalty_paid=goal.objective_unit * total(xp, unmet * state.penalty),
    )
    return value, gradient, measures


@fused
def price(xp: Namespace, terms: Terms, state: State, change: Vec, gradient: Vec) -> tuple[Vec, Vec, Vec]:
    """After a projection: the new `u`, the multipliers, and how far each is outside its interval.

    With the sign that is right for its side, that is [0, penalty], or [-penalty, penalty] for an equality.
    """
    u = state.u + change
    on_variables = xp.where(state.side != 0, gradient, -state.region * state.penalty)
    multipliers = xp.where(terms.row > 0, -u, on_variables)
    signed = -state.side * multipliers
    too_high = signed - state.penalty
    too_low = xp.where(terms.lower == terms.upper, -signed - state.penalty, -signed)
    return u, multipliers, xp.abs(state.side) * xp.maximum(too_high, too_low)


@fused
def most_violated(
    xp: Namespace, terms: Terms, positions: Vec, state: State, multipliers: Vec, excess: Vec, score: Vec
) -> Candidate[Scalar]:
    """The first of the terms with the highest score."""
    term = least(xp, xp.where(score == peak(xp, score), positions, math.inf))
    leaves_upward = indicator(xp, multipliers < -state.penalty, multipliers)
    region = xp.where(multipliers > state.penalty, -1.0, leaves_upward)
    # An inequality can only leave through the bound that it is on.
    region = xp.where((region == state.side) | (terms.lower == terms.upper), region, 0.0)
    chosen = positions == term
    return Candidate(
        excess=total(xp, xp.where(chosen, excess, 0.0)),
        term=term,
        region=total(xp, xp.where(chosen, region, 0.0)),
    )


@fused
def along(
    xp: Namespace, terms: Terms, state: State, gradient: Vec, step: Vec, image: Vec, least_rate: float
) -> tuple[Vec, Vec, Scalar, Scalar]:
    """The rates and weights of the search, and its slope and curvature.

    A term that barely moves depends on the working set, and must not join it.
    """
    rate = xp.where(terms.row > 0, image, step)
    moves = (state.side == 0) & (xp.abs(rate) > least_rate * peak(xp, xp.abs(step)))
    slope = total(xp, gradient * step)
    curvature = total(xp, step * image)
    return xp.where(moves, rate, 0.0), _OVERWEIGHT * state.penalty, slope, curvature


@fused
def cross(xp: Namespace, positions: Vec, ray: Ray, time: float, last: float) -> Vec:
    """The regions once every breakpoint up to this one has been passed."""
    region = ray.region
    for which, met in enumerate(breakpoint_times(xp, ray)):
        passed = (met < time) | ((met == time) & (2 * positions + which <= last))
        region = xp.where(passed, xp.where(ray.rate > 0, region + 1, region - 1), region)
    return region


@fused
def join(xp: Namespace, terms: Terms, positions: Vec, state: State, rate: Vec, term: float, far: float) -> State:
    """Put a term in the working set, at the nearer of its bounds along `rate`, or the farther if `far` is 1."""
    joins = positions == term
    at_lower = rate * (far - 0.5) < 0  # rising to the nearer bound, or falling to the farther
    bound = xp.where(at_lower, state.lower, state.upper)
    u = xp.where(joins & (terms.row == 0), bound, state.u)
    side = xp.where(joins, xp.where(at_lower, -xp.ones_like(u), 1.0), state.side)
    return state._replace(u=u, side=side, region=xp.where(joins, 0.0, state.region))


@fused
def widen(xp: Namespace, terms: Terms, side: Vec, noise: Vec, amount: float) -> tuple[Vec, Vec]:
    """The bounds, each moved out by a different small amount, but for those that hold the working set."""
    share = xp.where(terms.lower == terms.upper, _EQUALITY_SHARE * (1 - xp.abs(side)), 1.0)
    width = amount * (1 + noise) * share

    def moved(bound: Vec, sign: int) -> Vec:
        stays = (side == sign) | ~xp.isfinite(bound)
        scale = 1 + xp.abs(xp.where(stays, 0.0, bound))
        return xp.where(stays, bound, bound + sign * width * scale)

    return moved(terms.lower, -1), moved(terms.upper, 1)


@fused
def snap_variables(xp: Namespace, terms: Terms, state: State) -> Vec:
    """`u` with the variables of the working set exactly on their bounds."""
    return xp.where((terms.row == 0) & (state.side != 0), _held_bound(xp, state), state.u)


@fused
def row_gaps(xp: Namespace, terms: Terms, state: State, direct: Vec) -> Vec:
    """How far each row of the working set is from its bound."""
    return xp.where((terms.row > 0) & (state.side != 0), _held_bound(xp, state) - direct, 0.0)


@fused
def regions(xp: Namespace, terms: Terms, state: State, direct: Vec, tolerance: float) -> Vec:
    """The regions that the values show. A term within the tolerance of a bound is not past it."""
    value = xp.where(terms.row > 0, direct, state.u)
    margin = tolerance * (xp.abs(value) + _LEAST_SIZE_SHARE * peak(xp, xp.abs(value)))
    below = indicator(xp, value < state.lower - margin, value)
    above = indicator(xp, value > state.upper + margin, value)
    return xp.where(state.side != 0, 0.0, above - below)
