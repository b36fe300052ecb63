"""The working-set iteration."""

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

# Projected gradients and wrong multipliers below this share of the forces are 0. If the verifier
# refuses the result, the method goes on with each of the later ones.
_TOLERANCES = (1e-11, 1e-13, 1e-15)
# The bounds are widened by about this share until the end is in sight.
_PERTURBATION = 1e-8
_FEASIBLE = 1e-10
# A term joins the working set only if it moves this fast beside the step, and this much faster than its members.
_LEAST_RATE, _ABOVE_DRIFT = 1e-9, 1e3
# A step this many times the size of the point is sure to meet a bound first, and is not refined.
_LONG = 1e3
# Once the point is this large, the problem is likely to be unbounded.
_DIVERGING = 1e12
# Full steps that cannot shrink the projected gradient, this many in a row, show that it is rounding.
_FULL_STEPS = 3
# A start whose projected gradient is this share of the forces is kept. Any other has its working set pruned this often.
_NEARLY_THERE, _PRUNINGS = 1e-6, 3
# After this many steps of no length, the least index leaves, which cannot cycle.
_STALLED = 100
# The method gives up after this many iterations for each term.
_ITERATIONS_PER_TERM = 200


class ActiveSet:
    def __init__(self, qp: DeviceQP, start: Start | None) -> None:
        self.qp, backend = qp, qp.backend
        qp.definite = qp.convex and is_definite(qp.H)
        x, sides = first_point(qp, start)
        self._penalties = Penalties(qp, x, start)
        bounds, penalty = (qp.terms.lower, qp.terms.upper), self._penalties.vector()
        state = State(qp.stacked(x), backend.upload(sides), backend.full(qp.size, 0.0), *bounds, penalty)
        self.working = WorkingSet(qp, state)
        self._perturbation = _PERTURBATION if qp.options.randomize else 0.0
        self.working.perturb(self._perturbation)
        self.working.begin_major()
        self._steps = self._unreported = self._full_steps = self._stalls = 0
        if qp.definite:
            self._first_step()

    def _first_step(self) -> None:
        """With a definite H, go straight to the minimiser on the working set, whatever that violates.

        Terms whose multipliers would be wrong there leave first, since a stale one can lead far astray.
        """
        working, xp = self.working, self.qp.backend.xp
        working.update(region=0 * working.state.region)
        self._measure(_TOLERANCES[0])
        if self._accuracy.gradient > _NEARLY_THERE * self._measures.force:
            for remaining in reversed(range(_PRUNINGS + 1)):
                if self._accuracy.gradient > self._negligible:
                    working.update(u=working.state.u + self._newton_direction().step)
                    self._measure(_TOLERANCES[0])
                wrong = self._excess > self._negligible
                if not remaining or not xp.any(wrong):
                    break
                working.update(side=xp.where(wrong, 0.0, working.state.side))
                working.factorize()
                self._measure(_TOLERANCES[0])
            self._unreported = 1
        working.restore()

    def minimize(self, tolerance: float) -> Generator[Report, None, bool]:
        """Iterate, and return whether a solution was reached."""
        direction: Direction | None
        for _ in range(_ITERATIONS_PER_TERM * (self.qp.size + 10)):
            self._measure(tolerance)
            if self._unreported:
                yield self.report()
            if self._accuracy.gradient > self._negligible and self._full_steps < _FULL_STEPS:
                direction = self._newton_direction()
            elif self._release() or self._remove_perturbation():
                continue
            elif self._measures.worst_violation > _FEASIBLE:
                yield self.report(doubts=True, insists=False, multipliers=self._conflict())
                if not self._raise_penalties(self._measures.row_violation > 0, self._measures.bound_violation > 0):
                    return False
                continue
            elif (direction := self._escape()) is None:
                return True
            if self._measures.size > _DIVERGING:
                yield self.report(doubts=True, ray=self.working.state.u)
            if not self._step(direction):
                yield self.report(doubts=True, insists=not self._meets_hard_bound(direction), ray=direction.step)
                if not self._raise_penalties(True, True):
                    return False
        return False

    def _measure(self, tolerance: float) -> None:
        qp, backend, working = self.qp, self.qp.backend, self.working
        failures = 0
        while True:
            working.update(u=formulas.with_penalty_multipliers(backend, qp.terms, working.state))
            self._values, gradient, on_device = formulas.measure(
                backend, qp.terms, qp.goal, self._penalties.hard, working.state, *qp.products(working.state.u)
            )
            self._measures = Measures(*backend.read(*on_device))
            self._negligible = tolerance * self._measures.force
            if found := working.projector.project(gradient, self._negligible):
                break
            failures += 1
            working.repair(failures)
        self._projected, self._accuracy = found
        if working.count >= qp.n:
            self._accuracy = self._accuracy._replace(gradient=0.0)
        u, self._multipliers, self._excess = formulas.price(backend, qp.terms, working.state, *self._projected[1:])
        working.update(u=u)

    def report(self, *, multipliers: Vec = None, **claims: Vec) -> Report:
        measures, steps, self._unreported = self._measures, self._unreported, 0
        dual = self._accuracy.gradient * self.qp.units.objective
        estimate = Estimate(math.inf, measures.merit, measures.primal, dual, measures.price)
        multipliers = self._multipliers if multipliers is None else multipliers
        return Report(self.working.state.u, multipliers, estimate, steps=steps, **claims)

    def _newton_direction(self) -> Direction:
        """CG is cut short while the working set is changing, and run on once a full step has been taken."""
        tuning, dimension = self.qp.options.tuning, self.qp.n - self.working.count
        share = tuning.cg_relative ** (1 + 2 * self._full_steps)
        limits = {
            "target": max(share * self._accuracy.gradient, self._negligible),
            "longest": _LONG * (1 + self._measures.size),
        }
        return projected_cg(
            self.qp, self.working.projector, self._projected, most=min(dimension, tuning.max_cg or dimension), **limits
        )

    def _step(self, direction: Direction) -> bool:
        """Move to the first local minimiser of the merit function; False if there is none."""
        qp, backend, working, state = self.qp, self.qp.backend, self.working, self.working.state
        noise = self._accuracy.drift / self._accuracy.length if self._accuracy.gradient > self._negligible else 0.0
        least_rate = max(_LEAST_RATE, _ABOVE_DRIFT * noise)
        rate, weight, slope, curvature = formulas.aim(
            backend, qp.terms, state, self._projected.gradient, *direction[:2], least_rate
        )
        if not direction.curved:
            slope, curvature = (backend.xp.minimum(scalar, 0.0) for scalar in (slope, curvature))
        ray = Ray(self._values, rate, state.lower, state.upper, state.region, weight)
        stop = Stop(*backend.download(backend.search(ray, slope, curvature)).tolist())
        if stop.step == math.inf:
            return False
        working.update(u=state.u + stop.step * direction.step)
        if stop.passed >= 0:
            working.update(region=formulas.cross(backend, working.positions, ray, stop.passed_time, stop.passed))
        unhindered = stop.breakpoint < 0 and stop.passed < 0
        self._full_steps = self._full_steps + (direction.converged or not stop.step) if unhindered else 0
        self._stalls = 0 if stop.step else self._stalls + 1
        if stop.breakpoint >= 0:
            working.join(int(stop.breakpoint), rate)
        if not (qp.convex or direction.curved) and working.projector.exact:
            working.begin_major()
        self._steps, self._unreported = self._steps + 1, self._unreported + 1
        due = self._steps % self._penalties.interval == 0 and self._measures.worst_violation > _FEASIBLE
        if due and self._penalties.review(self._measures):
            working.update(penalty=self._penalties.vector())
        return True

    def _meets_hard_bound(self, direction: Direction) -> bool:
        xp, terms = self.qp.backend.xp, self.qp.terms
        rate = xp.where(terms.row > 0, direction.image, direction.step)
        limited = xp.isfinite(xp.where(rate > 0, terms.upper, terms.lower))
        return bool(xp.any(limited & (self._penalties.hard * xp.abs(rate) > _LEAST_RATE * xp.max(xp.abs(rate)))))

    def _release(self) -> bool:
        """Let a term with a wrong multiplier leave the working set; False if there is none."""
        backend, working, deletion = self.qp.backend, self.working, self.qp.options.deletion
        xp, least = backend.xp, max(self._negligible, self.qp.options.tuning.multiplier_tolerance)
        score = self._excess
        if self._stalls > _STALLED:
            score = xp.where(score > least, -working.positions, -math.inf)
        elif deletion:
            ages = xp.where(score > least, working.ages, -1.0)
            score = xp.where(ages >= xp.sort(ages)[-min(deletion, self.qp.size)], score, 0.0)
        on_device = formulas.most_violated(
            backend, self.qp.terms, working.positions, working.state, self._multipliers, self._excess, score
        )
        excess, term, region = Candidate(*backend.read(*on_device))
        if not excess > least:
            return False
        # A feasible point stays so: it is the penalty that is too low.
        is_row, hard = term >= self.qp.n, self._penalties.is_hard(int(term))
        if not (
            region
            and hard
            and self._measures.worst_violation <= _FEASIBLE
            and self._raise_penalties(is_row, not is_row)
        ):
            working.leave(int(term), region)
            self._full_steps = 0
        return True

    def _raise_penalties(self, rows: bool, bounds: bool) -> bool:
        if rose := self._penalties.increase(rows, bounds):
            self.working.update(penalty=self._penalties.vector())
            self._full_steps = 0
        return rose

    def _remove_perturbation(self) -> bool:
        """Go back to the true bounds, unless they are in force or the point is far from meeting them."""
        if not self._perturbation or self._measures.worst_violation > self._perturbation:
            return False
        self._perturbation = self._full_steps = 0
        self.working.perturb(0.0)
        self.working.begin_major()
        return True

    def _conflict(self) -> Vec:
        """The multipliers that balance the violated terms alone. If their signs are right, they prove infeasibility."""
        qp, state = self.qp, self.working.state
        pull = self._penalties.hard * state.region * state.penalty
        found = self.working.projector.project((1 - qp.terms.row) * pull + qp.products(pull)[1], self._negligible)
        return -pull if found is None else -pull - found[0].change

    def _escape(self) -> Direction | None:
        if self.qp.convex:
            return None
        return negative_curvature(self.working, self._values, self._multipliers, self._negligible, self._steps)

    def finish(self, tolerance: float) -> Report:
        """Clear the rounding errors that have gathered, and claim the point."""
        self.working.restore()
        self._measure(tolerance)
        xp, side = self.qp.backend.xp, self.working.state.side
        wrong = (side * self._multipliers > 0) & (self.qp.terms.lower < self.qp.terms.upper)
        self._full_steps = 0
        return self.report(claims=True, multipliers=xp.where(wrong, 0.0, self._multipliers))


def active_set(qp: DeviceQP, start: Start | None) -> Iterator[Report]:
    method = ActiveSet(qp, start)
    for tolerance in _TOLERANCES:
        if not (yield from method.minimize(tolerance)):
            return
        yield method.finish(tolerance)
