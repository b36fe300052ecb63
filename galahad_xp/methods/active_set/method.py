"""The working-set iteration. With v = (x, Ax), it finds a local minimiser of the l1 merit function

    g'x + x'Hx/2 + the sum over terms of penalty * max(lower - v, v - upper, 0),

and raises the penalties of the hard terms until those are met. H may be indefinite. An iteration takes a step
by projected CG that keeps the working set on its bounds, and searches along it; the term that stops the search
joins. At a minimiser on the working set, a term whose multiplier is outside its interval leaves.

Gould and Toint, "An iterative working-set method for large-scale nonconvex quadratic programming",
Applied Numerical Mathematics 43 (2002).
"""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator

from ...backends.device_qp import DeviceQP, Start
from ...backends.fusion import Vec
from ...backends.twins.search import Ray, Stop
from ...linalg.convexity import is_definite
from ...linalg.projected_cg import Direction, projected_cg
from ..report import Estimate, Report
from . import formulas
from .curvature import negative_curvature
from .formulas import Candidate, Measures, State
from .penalties import Penalties
from .start import first_point
from .working_set import WorkingSet

# Projected gradients and wrong multipliers below this share of the gradient's scale are 0. If the verifier
# refuses the result, the method goes on with each of the later ones.
_TOLERANCES = (1e-11, 1e-13, 1e-15)
# The bounds are widened by about this share until the end is in sight.
_PERTURBATION = 1e-8
# A hard term is met if it is violated by no more than this share of its size.
_FEASIBILITY_TOLERANCE = 1e-10
# A term joins the working set only if it moves this fast relative to the step,
_LEAST_RATE = 1e-9
# and this much faster than rounding moves the members.
_ABOVE_DRIFT = 1e3
# A step this many times the size of the point is sure to meet a bound first, and is not refined.
_LONG_STEP = 1e3
# Once the point is this large, the problem is likely to be unbounded.
_DIVERGING = 1e12
# Full steps that cannot shrink the projected gradient, this many in a row, show that it is rounding.
_MOST_FULL_STEPS = 3
# A start whose projected gradient is this share of the gradient's scale is kept.
_NEARLY_STATIONARY = 1e-6
# Any other has its working set pruned this many times at most.
_MOST_PRUNINGS = 3
# After this many steps of no length, the least index leaves, which cannot cycle.
_MOST_NULL_STEPS = 100
# The method gives up after this many iterations for each term.
_ITERATIONS_PER_TERM = 200


class ActiveSet:
    def __init__(self, qp: DeviceQP, start: Start | None) -> None:
        self.qp = qp
        self.strictly_convex = qp.convex and is_definite(qp.H)
        self._curvature = qp.backend.xp.concat([qp.H.diagonal, qp.backend.full(qp.m, 0.0)])
        x, sides = first_point(qp, start)
        self._penalties = Penalties(qp, x, start)
        state = State(
            u=qp.stacked(x),
            side=qp.backend.upload(sides),
            region=qp.backend.full(qp.size, 0.0),
            lower=qp.terms.lower,
            upper=qp.terms.upper,
            penalty=self._penalties.vector(),
        )
        self.working = WorkingSet(qp, state, strictly_convex=self.strictly_convex)
        self._perturbation = _PERTURBATION if qp.options.randomize else 0.0
        self.working.perturb(self._perturbation)
        self.working.begin_major()
        self.multiplier_tolerance = qp.options.tuning.multiplier_tolerance
        self._steps = 0
        self._unreported_steps = 0
        self._full_steps = 0  # in a row, with no breakpoint met
        self._null_steps = 0  # in a row, of length 0
        if self.strictly_convex:
            self._first_step()

    def _first_step(self) -> None:
        """With a definite H, go straight to the minimiser on the working set, whatever that violates.

        Terms whose multipliers would be wrong there leave first, since a stale one can lead far astray.
        """
        working = self.working
        xp = self.qp.backend.xp
        working.update(region=0 * working.state.region)
        self._measure(_TOLERANCES[0])
        if self._accuracy.gradient > _NEARLY_STATIONARY * self._measures.gradient_scale:
            for prunings in range(_MOST_PRUNINGS + 1):
                if self._accuracy.gradient > self._negligible:
                    working.update(u=working.state.u + self._newton_direction().step)
                    self._measure(_TOLERANCES[0])
                wrong = self._excess > self._negligible
                if prunings == _MOST_PRUNINGS or not xp.any(wrong):
                    break
                working.update(side=xp.where(wrong, 0.0, working.state.side))
                working.factorize()
                self._measure(_TOLERANCES[0])
            self._unreported_steps = 1
        working.restore()

    def minimize(self, tolerance: float) -> Generator[Report, None, bool]:
        """Iterate, and return whether a solution was reached."""
        for _ in range(_ITERATIONS_PER_TERM * (self.qp.size + 10)):
            self._measure(tolerance)
            measures = self._measures
            if self._unreported_steps:
                yield self.report()

            if self._accuracy.gradient > self._negligible and self._full_steps < _MOST_FULL_STEPS:
                direction = self._newton_direction()
            elif self._release() or self._remove_perturbation():
                continue
            elif measures.worst_violation > _FEASIBILITY_TOLERANCE:
                yield self.report()._replace(farkas=self._farkas_vector())
                raised = self._raise_penalties(rows=measures.row_violation > 0, bounds=measures.bound_violation > 0)
                if not raised:
                    return False
                continue
            else:
                downward = self._negative_curvature()
                if downward is None:
                    return True
                direction = downward

            if measures.size > _DIVERGING:
                yield self.report()._replace(ray=self.working.state.u, needs_diagnosis=True)
            bounded = self._step(direction)
            if not bounded:
                unblocked = not self._meets_hard_bound(direction)
                yield self.report()._replace(ray=direction.step, needs_diagnosis=unblocked)
                raised = self._raise_penalties(rows=True, bounds=True)
                if not raised:
                    return False
        return False

    def _measure(self, tolerance: float) -> None:
        """Find the values, the projected gradient and the multipliers at the point."""
        qp = self.qp
        backend = qp.backend
        working = self.working
        failures = 0
        while True:
            working.update(u=formulas.with_penalty_multipliers(backend, qp.terms, working.state))
            direct, adjoint = qp.products(working.state.u)
            self._values, gradient, on_device = formulas.measure(
                backend, qp.terms, qp.goal, self._penalties.hard, self._curvature, working.state, direct, adjoint
            )
            self._measures = Measures(*backend.read(*on_device))
            self._negligible = max(tolerance * self._measures.gradient_scale, self._measures.gradient_rounding)
            projection = working.projector.project(gradient, self._negligible)
            if projection is not None:
                break
            failures += 1
            working.repair(failures)
        self._projected, self._accuracy = projection
        if working.count >= qp.n:  # at a vertex, a projected gradient can only be rounding
            self._accuracy = self._accuracy._replace(gradient=0.0)
        u, self._multipliers, self._excess = formulas.price(
            backend, qp.terms, working.state, self._projected.change, self._projected.gradient
        )
        working.update(u=u)

    def report(self) -> Report:
        """The point as it was last measured."""
        steps = self._unreported_steps
        self._unreported_steps = 0
        estimate = Estimate(
            error=math.inf,
            objective=self._measures.objective,
            primal=self._measures.primal_residual,
            dual=self._accuracy.gradient * self.qp.units.objective,
            gap=self._measures.penalty_paid,
        )
        return Report(x=self.working.state.u, multipliers=self._multipliers, estimate=estimate, steps=steps)

    def _newton_direction(self) -> Direction:
        """CG is cut short while the working set is changing, and run on once a full step has been taken."""
        tuning = self.qp.options.tuning
        dimension = self.qp.n - self.working.count
        reduction = tuning.cg_relative ** (1 + 2 * self._full_steps)
        return projected_cg(
            self.qp,
            self.working.projector,
            self._projected,
            target=max(reduction * self._accuracy.gradient, self._negligible),
            longest=_LONG_STEP * (1 + self._measures.size),
            most=min(dimension, tuning.max_cg or dimension),
        )

    def _step(self, direction: Direction) -> bool:
        """Move to the first local minimiser of the merit function; False if there is none."""
        qp = self.qp
        backend = qp.backend
        working = self.working
        state = working.state

        drift = self._accuracy.drift / self._accuracy.length if self._accuracy.gradient > self._negligible else 0.0
        least_rate = max(_LEAST_RATE, _ABOVE_DRIFT * drift)
        rate, weight, slope, curvature = formulas.along(
            backend, qp.terms, state, self._projected.gradient, direction.step, direction.image, least_rate
        )
        if not direction.curved:  # the model falls for ever, so a positive slope or curvature is rounding
            slope = backend.xp.minimum(slope, 0.0)
            curvature = backend.xp.minimum(curvature, 0.0)
        ray = Ray(self._values, rate, state.lower, state.upper, state.region, weight)
        stop = Stop(*backend.search(ray, slope, curvature).tolist())
        if stop.step == math.inf:
            return False

        working.update(u=state.u + stop.step * direction.step)
        if stop.passed >= 0:
            working.update(region=formulas.cross(backend, working.positions, ray, stop.passed_time, stop.passed))
        if stop.breakpoint >= 0:
            working.join(int(stop.breakpoint), rate)
        if not (qp.convex or direction.curved) and working.projector.exact:
            working.begin_major()  # H is not definite on this null space, so it cannot precondition

        if qp.ledger.trace:
            qp.ledger.trace(f"step of {stop.step:.2e}, with {working.count} in the working set", None)
        self._steps += 1
        self._unreported_steps += 1
        self._null_steps = 0 if stop.step else self._null_steps + 1
        if stop.breakpoint >= 0 or stop.passed >= 0:
            self._full_steps = 0
        elif direction.converged or not stop.step:
            self._full_steps += 1

        if self._steps % self._penalties.interval == 0 and self._measures.worst_violation > _FEASIBILITY_TOLERANCE:
            raised = self._penalties.review(self._measures)
            if raised:
                working.update(penalty=self._penalties.vector())
        return True

    def _meets_hard_bound(self, direction: Direction) -> bool:
        xp = self.qp.backend.xp
        terms = self.qp.terms
        rate = xp.where(terms.row > 0, direction.image, direction.step)
        bound_ahead = xp.isfinite(xp.where(rate > 0, terms.upper, terms.lower))
        hard_and_moving = self._penalties.hard * xp.abs(rate) > _LEAST_RATE * xp.max(xp.abs(rate))
        return bool(xp.any(bound_ahead & hard_and_moving))

    def _release(self) -> bool:
        """Let a term with a wrong multiplier leave the working set; False if there is none."""
        qp = self.qp
        xp = qp.backend.xp
        working = self.working
        tolerance = max(self._negligible, self.multiplier_tolerance)
        score = self._excess
        if self._null_steps > _MOST_NULL_STEPS:
            score = xp.where(self._excess > tolerance, -working.positions, -math.inf)
        elif qp.options.deletion:  # only that many of the latest to join may leave
            ages = xp.where(self._excess > tolerance, working.ages, -1.0)
            earliest = xp.sort(ages)[-min(qp.options.deletion, qp.size)]
            score = xp.where(ages >= earliest, self._excess, 0.0)
        on_device = formulas.most_violated(
            qp.backend, qp.terms, working.positions, working.state, self._multipliers, self._excess, score
        )
        candidate = Candidate(*qp.backend.read(*on_device))
        if not candidate.excess > tolerance:
            return False

        term = int(candidate.term)
        feasible = self._measures.worst_violation <= _FEASIBILITY_TOLERANCE
        if candidate.region and feasible and self._penalties.is_hard(term):
            # A feasible point stays so: it is the penalty that is too low.
            is_row = term >= qp.n
            raised = self._raise_penalties(rows=is_row, bounds=not is_row)
            if raised:
                return True
        working.leave(term, candidate.region)
        self._full_steps = 0
        return True

    def _raise_penalties(self, *, rows: bool, bounds: bool) -> bool:
        """Return whether either could rise."""
        raised = self._penalties.increase(rows=rows, bounds=bounds)
        if raised:
            self.working.update(penalty=self._penalties.vector())
            self._full_steps = 0
        return raised

    def _remove_perturbation(self) -> bool:
        """Go back to the true bounds, unless they are in force or the point is far from meeting them."""
        if not self._perturbation or self._measures.worst_violation > self._perturbation:
            return False
        self._perturbation = 0.0
        self._full_steps = 0
        self.working.perturb(0.0)
        self.working.begin_major()
        return True

    def _farkas_vector(self) -> Vec:
        """The multipliers that balance the violated terms alone. If their signs are right, they prove infeasibility."""
        qp = self.qp
        state = self.working.state
        slopes = self._penalties.hard * state.region * state.penalty
        _, adjoint = qp.products(slopes)
        gradient = (1 - qp.terms.row) * slopes + adjoint
        projection = self.working.projector.project(gradient, self._negligible)
        if projection is None:
            return -slopes
        projected, _accuracy = projection
        return -slopes - projected.change

    def _negative_curvature(self) -> Direction | None:
        if self.qp.convex:
            return None
        return negative_curvature(self.working, self._values, seed=self._steps)

    def finish(self, tolerance: float) -> Report:
        """Clear the rounding errors that have gathered, and claim the point."""
        self.working.restore()
        self._measure(tolerance)
        self._full_steps = 0
        terms = self.qp.terms
        wrong_sign = (self.working.state.side * self._multipliers > 0) & (terms.lower < terms.upper)
        multipliers = self.qp.backend.xp.where(wrong_sign, 0.0, self._multipliers)
        return self.report()._replace(multipliers=multipliers, converged=True)


def active_set(qp: DeviceQP, start: Start | None) -> Iterator[Report]:
    method = ActiveSet(qp, start)
    for tolerance in _TOLERANCES:
        solved = yield from method.minimize(tolerance)
        if not solved:
            return
        yield method.finish(tolerance)
        method.multiplier_tolerance = 0.0
