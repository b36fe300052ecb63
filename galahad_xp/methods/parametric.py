"""Follow the solution of a convex problem as its data move linearly, by working-set updates. For 0 <= t <= span,

    minimise (g + t dg)'x + x'Hx/2   subject to   lower + t dlower <= (x, Ax) <= upper + t dupper.

On one working set, x and the multipliers are linear in t. It changes when a term meets a bound or a multiplier
reaches 0 (Best, "An algorithm for the solution of the parametric quadratic programming problem", 1996).

A term that depends on the working set joins in exchange for another, and the multipliers jump. Where
the objective is flat along the working set, x jumps. Ties go to the least index, so they cannot cycle.
"""

from __future__ import annotations

import enum
import math
from collections.abc import Generator
from typing import Generic, NamedTuple, TypeVar

from ..backends.device_qp import DeviceQP, Start, Terms
from ..backends.fusion import Scalar, Vec, fused, least, peak, total
from ..linalg.errors import FactorizationError
from ..linalg.projected_cg import projected_cg
from ..linalg.projection import Accuracy, Projected
from ..model.types import Namespace
from .active_set.formulas import State
from .active_set.method import ActiveSet

# A rate below this share of the others is rounding.
_RATE_NOISE = 1e-11
# A term depends on the working set if its normal, whose size is about 1, projects to less than this.
_DEPENDENT = 1e-9
# The first point and each direction are solved for to this share of the gradient's scale: their errors add up.
_TOLERANCE = 1e-13
_MOST_REFINEMENTS = 3
# The path is given up after this many events for each term with no progress.
_EVENTS_PER_TERM = 20

_Number = TypeVar("_Number")  # a `Scalar` on the device, or the float that is read from it


class PathEnd(enum.Enum):
    """Why the follower stopped. This is what it saw, and proves nothing."""

    REACHED = enum.auto()  # the end of the span
    CONFLICT = enum.auto()  # a term must join, and no member of the working set can make room for it
    FALLS_WITHOUT_LIMIT = enum.auto()  # the objective, along a flat direction that no term blocks
    STALLED = enum.auto()


class Knot(NamedTuple):
    """Between two knots, x and the multipliers are linear in the distance."""

    distance: float
    x: Vec
    multipliers: Vec


class Direction(NamedTuple):
    """The rates at which the solution moves. In a jump the data stand still, and x moves along a flat direction."""

    step: Vec
    image: Vec  # (H step, A step)
    multiplier_rates: Vec
    gradient_scale: float
    is_jump: bool = False


class Event(NamedTuple, Generic[_Number]):
    """`side` is -1 or 1 if the term meets its lower or upper bound, and 0 if its multiplier reaches 0."""

    time: _Number
    term: _Number
    side: _Number
    held: _Number  # whether the term is in the working set


@fused
def _first_event(
    xp: Namespace,
    rates: Terms,
    ranged: Vec,
    positions: Vec,
    state: State,
    values: Vec,
    multipliers: Vec,
    step: Vec,
    image: Vec,
    multiplier_rates: Vec,
    gradient_scale: float,
) -> Event[Scalar]:
    """The ratio test, on values and multipliers together."""
    rate = xp.where(rates.row > 0, image, step)
    # At a vertex whose bounds stand still, every rate is the error of the solve.
    fastest = peak(xp, xp.abs(rate) + xp.abs(rates.lower) + xp.abs(rates.upper))
    noise = _RATE_NOISE * fastest + _TOLERANCE * gradient_scale

    def time_to_bound(side: int, slack: Vec, closing_rate: Vec) -> Vec:
        closes = (closing_rate > noise) & (state.side != side)
        return xp.where(closes, xp.maximum(slack, 0.0) / xp.maximum(closing_rate, 1e-300), math.inf)

    to_lower = time_to_bound(-1, values - state.lower, rates.lower - rate)
    to_upper = time_to_bound(1, state.upper - values, rate - rates.upper)

    magnitude = xp.maximum(-state.side * multipliers, 0.0)
    shrinking_rate = state.side * multiplier_rates
    multiplier_noise = _RATE_NOISE * xp.maximum(peak(xp, xp.abs(multiplier_rates)), gradient_scale)
    shrinks = (ranged > 0) & (shrinking_rate > multiplier_noise)
    to_zero = xp.where(shrinks, magnitude / xp.maximum(shrinking_rate, 1e-300), math.inf)

    times = xp.minimum(xp.minimum(to_lower, to_upper), to_zero)
    sides = xp.where(to_zero == times, 0.0, xp.where(to_lower == times, -xp.ones_like(times), 1.0))
    time = least(xp, times)
    term = least(xp, xp.where(times == time, positions, math.inf))
    chosen = positions == term
    return Event(
        time=time,
        term=term,
        side=total(xp, xp.where(chosen, sides, 0.0)),
        held=total(xp, xp.where(chosen, xp.abs(state.side), 0.0)),
    )


@fused
def _bound_rates(xp: Namespace, rates: Terms, side: Vec) -> Vec:
    """The rate of the bound that each term of the working set is held at."""
    return xp.where(side < 0, rates.lower, xp.where(side > 0, rates.upper, 0.0))


@fused
def _gradient(xp: Namespace, rates: Terms, side: Vec, direct: Vec, adjoint: Vec) -> tuple[Vec, Scalar, Scalar]:
    """The rate of the Lagrangian's gradient, its size on the free variables, and the size of its terms."""
    gradient = (1 - rates.row) * (rates.g + direct + adjoint)
    residual = peak(xp, (1 - xp.abs(side)) * xp.abs(gradient))
    scale = peak(xp, (1 - rates.row) * (xp.abs(rates.g) + xp.abs(direct) + xp.abs(adjoint)))
    return gradient, residual, scale


class PathFollower:
    """`rates` holds the derivatives of g and of the bounds."""

    def __init__(self, qp: DeviceQP, rates: Terms, start: Start) -> None:
        xp = qp.backend.xp
        self._qp = qp
        self._rates = rates
        self._variables = 1 - qp.terms.row
        self._zero = qp.backend.full(qp.size, 0.0)
        self._no_rates = Terms(row=rates.row, g=self._zero, lower=self._zero, upper=self._zero)
        self._ranged = xp.astype((qp.terms.lower < qp.terms.upper) | (rates.lower != rates.upper), xp.float64)

        method = ActiveSet(qp, start)
        for _ in method.minimize(_TOLERANCE):
            qp.ledger.check_time()
        self._multipliers = method.finish(_TOLERANCE).multipliers
        self._strictly_convex = method.strictly_convex
        self._working = method.working

        # An equality that is about to widen must be held on the side that its multiplier's sign shows.
        state = self._working.state
        side = xp.where(state.side * self._multipliers > 0, -state.side, state.side)
        x = state.u * self._variables
        self._working.update(u=x, side=side)
        direct, _adjoint = qp.products(x)
        self._values = xp.where(qp.terms.row > 0, direct, x)

    def follow(self, span: float) -> Generator[Knot, None, PathEnd]:
        """Yield the knots, and return why the path ends."""
        distance = 0.0
        idle_events = 0
        while idle_events < _EVENTS_PER_TERM * self._qp.size:
            yield Knot(distance, self._working.state.u, self._multipliers)
            if distance >= span:
                return PathEnd.REACHED

            direction = self._direction()
            rates = self._no_rates if direction.is_jump else self._rates
            event = self._next_event(rates, direction)
            time = event.time if direction.is_jump else min(event.time, span - distance)
            if time == math.inf:
                return PathEnd.FALLS_WITHOUT_LIMIT
            self._move(rates, direction, time)
            if direction.is_jump or time == 0:
                idle_events += 1
            else:
                distance += time
                idle_events = 0

            if time < event.time:
                distance = span
            elif event.side == 0:
                self._leave(int(event.term))
            else:
                before = Knot(distance, self._working.state.u, self._multipliers)
                # A term that is held already has met its other bound, so its bounds are about to cross.
                joined = False if event.held else self._join(int(event.term), event.side)
                if not joined:
                    yield before
                    return PathEnd.REACHED if distance >= span * (1 - _RATE_NOISE) else PathEnd.CONFLICT
                if self._multipliers is not before.multipliers:  # they jumped, in an exchange
                    yield before
        return PathEnd.STALLED

    def _move(self, rates: Terms, direction: Direction, time: float) -> None:
        state = self._working.state
        self._multipliers = self._multipliers + time * direction.multiplier_rates
        self._values = self._values + time * (direction.step + rates.row * direction.image)
        self._working.update(
            u=state.u + time * direction.step,
            lower=state.lower + time * rates.lower,
            upper=state.upper + time * rates.upper,
        )

    def _project(self, gradient: Vec, negligible: float, gaps: Vec | None = None) -> tuple[Projected, Accuracy]:
        """Project, with fresh factors if the updated ones fail."""
        projection = self._working.projector.project(gradient, negligible, gaps)
        if projection is None:
            self._working.factorize()
            projection = self._working.projector.project(gradient, negligible, gaps)
        if projection is None:
            raise FactorizationError
        return projection

    def _direction(self) -> Direction:
        """Solve the optimality conditions on the working set, differentiated by t, and refine the solution."""
        qp = self._qp
        backend = qp.backend
        side = self._working.state.side
        bound_rates = _bound_rates(backend, self._rates, side)
        u = bound_rates * self._variables
        for refinement in range(_MOST_REFINEMENTS + 1):
            first = refinement == 0
            direct, adjoint = qp.products(u)
            gradient, residual_on_device, scale_on_device = _gradient(backend, self._rates, side, direct, adjoint)
            residual, scale = backend.read(residual_on_device, scale_on_device)
            if not first and (residual <= _RATE_NOISE * scale or refinement == _MOST_REFINEMENTS):
                break

            gaps = qp.terms.row * (bound_rates - direct) if first else None
            projected, accuracy = self._project(gradient, _TOLERANCE * scale, gaps)
            if not first and accuracy.gradient > _RATE_NOISE * scale:
                found = projected_cg(
                    qp,
                    self._working.projector,
                    projected,
                    target=_TOLERANCE * scale,
                    longest=math.inf,
                    most=max(1, qp.n - self._working.count),
                )
                if not found.curved:
                    return Direction(found.step, found.image, self._zero, gradient_scale=0.0, is_jump=True)
                step = found.step
            elif self._strictly_convex:
                step = projected.step
            elif first:
                # The projector's shift would make a flat part of the step huge, so only the gaps are closed now.
                closing, _ = self._project(self._zero, 0.0, gaps)
                step = closing.step
            else:
                step = self._zero
            u = u + step + projected.change
        multiplier_rates = backend.xp.abs(side) * (gradient - qp.terms.row * u)
        return Direction(u * self._variables, direct, multiplier_rates, gradient_scale=scale or 1.0)

    def _next_event(self, rates: Terms, direction: Direction) -> Event[float]:
        backend = self._qp.backend
        on_device = _first_event(
            backend,
            rates,
            self._ranged,
            self._working.positions,
            self._working.state,
            self._values,
            self._multipliers,
            direction.step,
            direction.image,
            direction.multiplier_rates,
            direction.gradient_scale,
        )
        return Event(*backend.read(*on_device))

    def _leave(self, term: int) -> None:
        self._multipliers = self._qp.backend.xp.where(self._working.positions == term, 0.0, self._multipliers)
        self._working.leave(term, 0.0)

    def _join(self, term: int, side: float) -> bool:
        """Returns False if the term conflicts with the working set."""
        qp = self._qp
        xp = qp.backend.xp
        working = self._working
        unit = xp.astype(working.positions == term, xp.float64)
        normal = unit if term < qp.n else qp.products(unit)[1]
        projected, accuracy = self._project(normal, _DEPENDENT)
        if accuracy.gradient <= _DEPENDENT or working.count >= qp.n:
            # Its multiplier grows at the others' expense, and the first of those to reach 0 leaves.
            multiplier_rates = side * xp.abs(working.state.side) * (projected.gradient - projected.change)
            exchange = Direction(self._zero, self._zero, multiplier_rates, gradient_scale=1.0)
            event = self._next_event(self._no_rates, exchange)
            if event.time == math.inf:
                return False
            self._multipliers = self._multipliers + event.time * (multiplier_rates - side * unit)
            self._leave(int(event.term))
        farther_breakpoint = 2 * term + 1  # moving towards `side`, the bound on that side is the farther one
        working.join(farther_breakpoint, side * unit)
        return True
