"""Follow the solution of a convex problem as its data move linearly, by working-set updates (Best, 1996).

A term that depends on the working set joins in exchange for another, and the multipliers jump. Where
the objective is flat along the working set, x jumps. Ties go to the least index, so they cannot cycle.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from typing import NamedTuple

from ..backends.device_qp import DeviceQP, Start, Terms
from ..backends.fusion import Scalar, Vec, fused, least, peak, total
from ..linalg.projected_cg import projected_cg
from ..linalg.projection import Accuracy, Projected
from ..linalg.saddle import FactorizationError
from ..model.result import Status
from ..model.types import Namespace
from .active_set.formulas import State
from .active_set.method import ActiveSet

# A rate below this share of the others is rounding, and a gradient that projects to this share of itself is dependent.
_NOISE, _DEPENDENT = 1e-11, 1e-9
_TOLERANCE = 1e-13
_REFINEMENTS = 3
# The path is given up after this many events for each term with no progress.
_EVENTS_PER_TERM = 20


class Knot(NamedTuple):
    """Between two knots, x and the multipliers are linear in the distance."""

    distance: float
    x: Vec
    multipliers: Vec


class Event(NamedTuple):
    """`kind` is -1 or 1 if the term meets its lower or upper bound, and 0 if its multiplier reaches 0."""

    time: Scalar
    term: Scalar
    kind: Scalar
    held: Scalar  # whether the term is in the working set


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
    change: Vec,
    floor: float,
) -> Event:
    rate = xp.where(rates.row > 0, image, step)
    noise = _NOISE * peak(xp, xp.abs(rate) + xp.abs(rates.lower) + xp.abs(rates.upper))

    def meets(side: int, room: Vec, closing: Vec) -> Vec:
        return xp.where(
            (closing > noise) & (state.side != side), xp.maximum(room, 0.0) / xp.maximum(closing, 1e-300), math.inf
        )

    to_lower, to_upper = (
        meets(-1, values - state.lower, rates.lower - rate),
        meets(1, state.upper - values, rate - rates.upper),
    )
    fading = state.side * change
    fades = (ranged > 0) & (fading > _NOISE * xp.maximum(peak(xp, xp.abs(change)), floor))
    to_zero = xp.where(fades, xp.maximum(-state.side * multipliers, 0.0) / xp.maximum(fading, 1e-300), math.inf)
    times = xp.minimum(xp.minimum(to_lower, to_upper), to_zero)
    term = least(xp, xp.where(times == least(xp, times), positions, math.inf))
    kind = xp.where(to_zero == times, 0.0, xp.where(to_lower == times, -xp.ones_like(times), 1.0))
    chosen = positions == term
    return Event(
        least(xp, times),
        term,
        total(xp, xp.where(chosen, kind, 0.0)),
        total(xp, xp.where(chosen, xp.abs(state.side), 0.0)),
    )


@fused
def _bound_rates(xp: Namespace, rates: Terms, side: Vec) -> Vec:
    return xp.where(side < 0, rates.lower, xp.where(side > 0, rates.upper, 0.0))


@fused
def _gradient(xp: Namespace, rates: Terms, side: Vec, direct: Vec, adjoint: Vec) -> tuple[Vec, Scalar, Scalar]:
    """The rate of the Lagrangian's gradient, its size on the free variables, and the size of its terms."""
    gradient = (1 - rates.row) * (rates.g + direct + adjoint)
    sizes = (1 - rates.row) * (xp.abs(rates.g) + xp.abs(direct) + xp.abs(adjoint))
    return gradient, peak(xp, (1 - xp.abs(side)) * xp.abs(gradient)), peak(xp, sizes)


class PathFollower:
    """`rates` holds the derivatives of g and of the bounds."""

    def __init__(self, qp: DeviceQP, rates: Terms, start: Start) -> None:
        self._qp, self._rates, xp, method = qp, rates, qp.backend.xp, ActiveSet(qp, start)
        for _ in method.minimize(_TOLERANCE):
            qp.ledger.check_time()
        self._multipliers, self._set = method.finish(_TOLERANCE).multipliers, method.working
        self._variables, self._zero = 1 - qp.terms.row, qp.backend.full(qp.size, 0.0)
        self._still = Terms(rates.row, self._zero, self._zero, self._zero)
        self._ranged = xp.astype((qp.terms.lower < qp.terms.upper) | (rates.lower != rates.upper), xp.float64)
        side = self._set.state.side  # an equality that is about to widen must be held on the side that it leans on
        side = xp.where(side * self._multipliers > 0, -side, side)
        self._set.update(u=self._set.state.u * self._variables, side=side)
        self._values = self._measured(self._set.state.u)

    def _measured(self, x: Vec) -> Vec:
        return self._qp.backend.xp.where(self._qp.terms.row > 0, self._qp.products(x)[0], x)

    def follow(self, span: float) -> Generator[Knot, None, Status]:
        """Yield the knots, and return why the path ends."""
        qp, working, distance, idle = self._qp, self._set, 0.0, 0
        while idle < _EVENTS_PER_TERM * qp.size:
            yield Knot(distance, working.state.u, self._multipliers)
            if distance >= span:
                return Status.OPTIMAL
            step, image, change, force = self._direction()
            rates = self._rates if force else self._still
            event = self._event(rates, step, image, change, force)
            time = min(event.time, span - distance) if force else event.time
            if time == math.inf:
                return Status.UNBOUNDED
            state, self._multipliers = working.state, self._multipliers + time * change
            self._values = self._values + time * (step + qp.terms.row * image)
            working.update(
                u=state.u + time * step, lower=state.lower + time * rates.lower, upper=state.upper + time * rates.upper
            )
            distance, idle = distance + time * bool(force), 0 if time and force else idle + 1
            if time < event.time:
                distance = span
            elif not event.kind:
                self._leave(int(event.term))
            else:
                before = Knot(distance, working.state.u, self._multipliers)
                joined = not event.held and self._join(int(event.term), event.kind)
                if self._multipliers is not before.multipliers or not joined:
                    yield before
                if not joined:
                    return Status.OPTIMAL if distance >= span * (1 - _NOISE) else Status.INFEASIBLE
        return Status.INACCURATE

    def _project(self, gradient: Vec, negligible: float, gaps: Vec = None) -> tuple[Projected, Accuracy]:
        failures = 0
        while not (found := self._set.projector.project(gradient, negligible, gaps)):
            if failures:
                raise FactorizationError
            failures += 1
            self._set.factorize()
        return found

    def _direction(self) -> tuple[Vec, Vec, Vec, float]:
        """The rates of x, of (Hx, Ax) and of the multipliers, and the size of the forces; 0 if x must jump instead."""
        qp, backend, side = self._qp, self._qp.backend, self._set.state.side
        wanted = _bound_rates(backend, self._rates, side)
        u = wanted * self._variables
        for refinement in range(_REFINEMENTS + 1):
            direct, adjoint = qp.products(u)
            gradient, *sizes = _gradient(backend, self._rates, side, direct, adjoint)
            misfit, force = backend.read(*sizes)
            if refinement and (misfit <= _NOISE * force or refinement == _REFINEMENTS):
                break
            gaps = None if refinement else qp.terms.row * (wanted - direct)
            projected, accuracy = self._project(gradient, _TOLERANCE * force, gaps)
            step = projected.step
            if refinement and accuracy.gradient > _NOISE * force:
                limits = {"target": _TOLERANCE * force, "longest": math.inf}
                found = projected_cg(qp, self._set.projector, projected, most=max(1, qp.n - self._set.count), **limits)
                if not found.curved:
                    return found.step, found.image, self._zero, 0.0
                step = found.step
            elif not qp.definite:  # the shift would make a flat part of the step huge, so only the gaps are closed now
                step = self._project(self._zero, 0.0, gaps)[0].step if gaps is not None else self._zero
            u = u + step + projected.change
        return u * self._variables, direct, backend.xp.abs(side) * (gradient - qp.terms.row * u), force or 1.0

    def _event(self, rates: Terms, step: Vec, image: Vec, change: Vec, floor: float) -> Event:
        qp, working = self._qp, self._set
        point = working.positions, working.state, self._values, self._multipliers
        return Event(
            *qp.backend.read(*_first_event(qp.backend, rates, self._ranged, *point, step, image, change, floor))
        )

    def _leave(self, term: int) -> None:
        self._multipliers = self._qp.backend.xp.where(self._set.positions == term, 0.0, self._multipliers)
        self._set.leave(term, 0.0)

    def _join(self, term: int, side: float) -> bool:
        """Returns False if the term conflicts with the working set."""
        qp, working, xp = self._qp, self._set, self._qp.backend.xp
        unit = xp.astype(working.positions == term, xp.float64)
        normal = unit if term < qp.n else qp.products(unit)[1]
        projected, accuracy = self._project(normal, _DEPENDENT)
        if accuracy.gradient <= _DEPENDENT or working.count >= qp.n:
            change = side * xp.abs(working.state.side) * (projected.gradient - projected.change)
            event = self._event(self._still, self._zero, self._zero, change, 1.0)
            if event.time == math.inf:
                return False
            self._multipliers = self._multipliers + event.time * (change - side * unit)
            self._leave(int(event.term))
        working.join(2 * term + 1, side * unit)
        return True
