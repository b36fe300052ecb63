"""The vector work of a working-set iteration.

`side` is -1 or 1 for a term in the working set, by its bound, and otherwise 0. `region` is -1 or 1
for a term that is paying its penalty below or above its bounds. It changes only when a breakpoint
is passed, so that rounding cannot flip it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ...backends.device_qp import Goal, Terms
from ...backends.fusion import Scalar, Vec, fused, indicator, least, peak, total
from ...backends.twins.search import Ray, breakpoint_times
from ...model.types import Namespace

# A breakpoint whose jump just cancels the slope must stop the step, whatever the rounding.
_OVERWEIGHT = 1 + 1e-9
# The share of the multipliers' size that counts beside the gradient's in setting tolerances.
_REACTION_SHARE = 1e-3
# Equalities are widened this much less. That is enough to break ties in favour of large pivots.
_EQUALITY_SHARE = 1e-4


class State(NamedTuple):
    """`u` is x, then minus the row multipliers. The bounds are the perturbed ones."""

    u: Vec
    side: Vec
    region: Vec
    lower: Vec
    upper: Vec
    penalty: Vec


class Measures(NamedTuple):
    """In the units of the device's problem, but for the last three, which are in the user's."""

    force: Scalar
    size: Scalar
    row_violation: Scalar  # of the hard terms, summed
    bound_violation: Scalar
    worst_violation: Scalar  # beside the term's size
    merit: Scalar
    primal: Scalar
    price: Scalar


class Candidate(NamedTuple):
    """The term whose multiplier is furthest outside its interval, and the region that it would leave for."""

    excess: Scalar
    term: Scalar
    region: Scalar


def _free(xp: Namespace, terms: Terms, side: Vec) -> Vec:
    return xp.where(side != 0, terms.row, 1 - terms.row)


@fused
def free_unknowns(xp: Namespace, terms: Terms, side: Vec) -> tuple[Vec, Scalar]:
    """The projector's mask, and the size of the working set."""
    return _free(xp, terms, side), total(xp, xp.abs(side))


@fused
def with_penalty_multipliers(xp: Namespace, terms: Terms, state: State) -> Vec:
    return xp.where((terms.row > 0) & (state.side == 0), state.region * state.penalty, state.u)


@fused
def measure(
    xp: Namespace, terms: Terms, goal: Goal, hard: Vec, state: State, direct: Vec, adjoint: Vec
) -> tuple[Vec, Vec, Measures]:
    """The terms' values, and the merit function's gradient less what the working set's rows balance."""
    row = terms.row > 0
    value, Hx = xp.where(row, direct, state.u), xp.where(row, 0.0, direct)
    gradient = xp.where(row, 0.0, Hx + terms.g + adjoint + state.region * state.penalty)
    violation = xp.maximum(xp.maximum(state.lower - value, value - state.upper), 0.0)
    reaction = xp.maximum(xp.abs(adjoint), xp.where(row, xp.abs(state.u), xp.abs(state.region) * state.penalty))
    force = peak(xp, xp.maximum(xp.maximum(xp.abs(Hx), xp.abs(terms.g)), _REACTION_SHARE * reaction))
    size, unmet = peak(xp, xp.abs(value)), hard * violation * xp.abs(state.region)
    merit = total(xp, value * (terms.g + Hx / 2) + (1 - hard) * state.penalty * violation)
    sums = total(xp, unmet * terms.row), total(xp, unmet * (1 - terms.row))
    worst = peak(xp, unmet / (xp.abs(value) + xp.minimum(size, 1.0) + _REACTION_SHARE * size + 1e-300))
    price, primal = total(xp, unmet * state.penalty), peak(xp, hard * violation * goal.term_units)
    return (
        value,
        gradient,
        Measures(force, size, *sums, worst, goal.objective_unit * merit, primal, goal.objective_unit * price),
    )


@fused
def price(xp: Namespace, terms: Terms, state: State, change: Vec, gradient: Vec) -> tuple[Vec, Vec, Vec]:
    """After a projection: the new `u`, the multipliers, and how far each is outside its interval."""
    u = state.u + change
    multipliers = xp.where(terms.row > 0, -u, xp.where(state.side != 0, gradient, -state.region * state.penalty))
    outward = -state.side * multipliers
    inward = xp.where(terms.lower == terms.upper, -outward - state.penalty, -outward)
    return u, multipliers, xp.abs(state.side) * xp.maximum(outward - state.penalty, inward)


@fused
def most_violated(
    xp: Namespace, terms: Terms, positions: Vec, state: State, multipliers: Vec, excess: Vec, score: Vec
) -> Candidate:
    term = least(xp, xp.where(score == peak(xp, score), positions, math.inf))
    region = xp.where(multipliers > state.penalty, -1.0, indicator(xp, multipliers < -state.penalty, multipliers))
    region = xp.where((region == state.side) | (terms.lower == terms.upper), region, 0.0)
    chosen = positions == term
    return Candidate(total(xp, xp.where(chosen, excess, 0.0)), term, total(xp, xp.where(chosen, region, 0.0)))


@fused
def aim(
    xp: Namespace, terms: Terms, state: State, gradient: Vec, step: Vec, image: Vec, least_rate: float
) -> tuple[Vec, Vec, Scalar, Scalar]:
    """The rates and weights of the search, and its slope and curvature.

    A term that barely moves depends on the working set, and must not join it.
    """
    rate = xp.where(terms.row > 0, image, step)
    rate = xp.where((state.side == 0) & (xp.abs(rate) > least_rate * peak(xp, xp.abs(step))), rate, 0.0)
    return rate, _OVERWEIGHT * state.penalty, total(xp, gradient * step), total(xp, step * image)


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
    joins, lower = positions == term, rate * (far - 0.5) < 0
    u = xp.where(joins & (terms.row == 0), xp.where(lower, state.lower, state.upper), state.u)
    side = xp.where(joins, xp.where(lower, -xp.ones_like(u), 1.0), state.side)
    return state._replace(u=u, side=side, region=xp.where(joins, 0.0, state.region))


@fused
def widen(xp: Namespace, terms: Terms, side: Vec, noise: Vec, amount: float) -> tuple[Vec, Vec]:
    """The bounds, each moved out by a different small amount, but for those that hold the working set."""
    width = amount * (1 + noise) * xp.where(terms.lower == terms.upper, _EQUALITY_SHARE * (1 - xp.abs(side)), 1.0)

    def moved(bound: Vec, sign: int) -> Vec:
        stays = (side == sign) | ~xp.isfinite(bound)
        return xp.where(stays, bound, bound + sign * width * (1 + xp.abs(xp.where(stays, 0.0, bound))))

    return moved(terms.lower, -1), moved(terms.upper, 1)


@fused
def snap_variables(xp: Namespace, terms: Terms, state: State) -> Vec:
    return xp.where((terms.row == 0) & (state.side != 0), xp.where(state.side < 0, state.lower, state.upper), state.u)


@fused
def row_gaps(xp: Namespace, terms: Terms, state: State, direct: Vec) -> Vec:
    """How far each row of the working set is from its bound."""
    return xp.where(
        (terms.row > 0) & (state.side != 0), xp.where(state.side < 0, state.lower, state.upper) - direct, 0.0
    )


@fused
def regions(xp: Namespace, terms: Terms, state: State, direct: Vec, slack: float) -> Vec:
    """The regions that the values show. A term within the slack of a bound is not past it."""
    value = xp.where(terms.row > 0, direct, state.u)
    margin = slack * (xp.abs(value) + _REACTION_SHARE * peak(xp, xp.abs(value)))
    below, above = value < state.lower - margin, value > state.upper + margin
    return xp.where(state.side != 0, 0.0, indicator(xp, above, value) - indicator(xp, below, value))
