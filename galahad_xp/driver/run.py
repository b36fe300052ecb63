"""Run methods until the verifier accepts a claim, or until nothing more can be done."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np

from ..backends.base import Backend
from ..backends.device_qp import Start
from ..backends.matrix import Matrix
from ..linalg.convexity import is_semidefinite
from ..linalg.saddle import FactorizationError
from ..methods import load_method
from ..methods.report import Report
from ..model.optimality import Tolerance, Units, activity, assess
from ..model.options import Options
from ..model.problem import QP, Point
from ..model.result import Status
from ..model.types import Vector
from ..transforms.units import natural_units
from .carryover import Carryover
from .diagnosis import Diagnosis
from .gap import close_gap
from .monitor import Monitor, Stopped
from .plan import Attempt, automatic_plan, obstacle_to
from .prepared import Prepared
from .sifting import sift
from .starts import given_start, seeded_start
from .verifier import Verdict, Verifier

# A point this good shows that the problem has a solution.
_SOLVABLE = Tolerance(0.0, 1e-9)


class Run:
    """One solve. Afterwards `method` is what found the answer, and `remark` replaces the usual message if set."""

    def __init__(
        self, qp: QP, options: Options, backend: Backend, monitor: Monitor, carryover: Carryover | None = None
    ) -> None:
        self._carryover = carryover
        self._qp, self.options, self._backend, self.monitor = qp, options, backend, monitor
        self.verifier = Verifier(qp, Units(np.ones(qp.lower.size), 1.0), Tolerance(options.tol_abs, options.tol_rel))
        self.method = self._running = "interior_point" if options.method == "auto" else options.method
        self.remark = ""
        self.broke_down = False  # whether a method ended on a failed factorisation
        self._start = given_start(options.start, qp)
        self._best: Verdict | None = None
        self._unjudged: Report | None = None
        self._previous: Report | None = None

    def finish(self) -> tuple[Status, Verdict]:
        stopped = Status.INACCURATE
        try:
            self._solve()
            if self._best and self._best.status is Status.INFEASIBLE and not self.remark:
                self._best = self._diagnosis.sharpened(self._best)
        except Stopped as stop:
            stopped = stop.status
        except KeyboardInterrupt:
            stopped = Status.INTERRUPTED
        self._judge_the_rest()
        verdict = self._best or self.verifier.judge(self._first_point())
        return verdict.status or stopped, verdict

    def previous_values(self) -> Vector | None:
        """The terms' values one step before the end, where an interior method took that step."""
        if self._previous is None or self.method not in ("interior_point", "trust_region"):
            return None
        return self._qp.values(self._prepared.restore(self._prepared.download(*self._previous[:2])).x)

    @property
    def _settled(self) -> bool:
        return self._best is not None and self._best.status is not None

    def _first_point(self) -> Point:
        return Point(self._start.x if self._start else np.zeros(self._qp.n), np.zeros(self._qp.lower.size))

    def _solve(self) -> None:
        qp, options = self._qp, self.options
        if (qp.lower > qp.upper).any():
            return
        self._set_up()
        device = self._prepared.device
        if self._settled:
            return
        if obstacle := obstacle_to(options.method, device):
            self.remark = f"The method {options.method} does not apply: {obstacle}. Use method='auto'."
            return
        last = self._carryover.last if self._carryover and device.convex else None
        self._run_plan(self._start or last)
        for number in range(1, 1 if device.convex else options.starts):
            if self._best is None or self._best.status in (Status.INFEASIBLE, Status.UNBOUNDED):
                return
            self._run_plan(seeded_start(qp, self.verifier.units, self._best.point.x, options.seed, number))

    def _set_up(self) -> None:
        with self.monitor.ledger.timing("setup"):
            self.verifier.units = self._carryover.units(self._qp) if self._carryover else natural_units(self._qp)
            self._prepare(self.options)

    def _prepare(self, options: Options) -> None:
        prepared = self._prepared = Prepared(self._qp, self.verifier.units, options, self._backend, self.monitor.ledger)
        device, self._previous = prepared.device, None
        self._diagnosis = Diagnosis(prepared, self.verifier, self.monitor)
        slack = options.tuning.convexity_slack
        carried, variables = self._carryover, prepared.variables.tobytes()
        device.convex = (
            not device.n or bool(carried and carried.convex_on == variables) or is_semidefinite(device.H, slack)
        )
        if carried and device.convex:
            carried.convex_on = variables
        reduced = device.n < prepared.standard.n
        self.verifier.convex = device.convex and (
            not reduced or is_semidefinite(Matrix(prepared.standard.H, self._backend), slack)
        )
        self._prepare_verdicts()

    def _prepare_verdicts(self) -> None:
        """Check what the set-up alone has shown."""
        prepared = self._prepared
        if prepared.farkas is not None:
            self._keep(self.verifier.judge(self._first_point(), farkas=prepared.farkas))
        if prepared.ray is not None and not self._settled:
            self._keep(self._diagnosis.verdict(prepared.ray))
        if not prepared.device.n and not self._settled:
            self._keep(self.verifier.judge(prepared.restore(Point(np.zeros(0), np.zeros(0)))))

    def _run_plan(self, start: Start | None) -> None:
        automatic = self.options.method == "auto"
        for attempt in automatic_plan(self._prepared.device, start) if automatic else [Attempt(self.options.method)]:
            self.monitor.check_time()
            self._running = attempt.method
            if attempt.changes:
                self._prepare(dataclasses.replace(self.options, **attempt.changes))
            if not self._prepared.device.n:
                continue
            if attempt.method == "crossover":
                self._follow("interior_point" if self._prepared.device.convex else "trust_region", start)
                settled = self._best is not None and self._best.status in (Status.INFEASIBLE, Status.UNBOUNDED)
                settled = settled or self._follow("active_set", self._resumption()) or self._settled
            else:
                origin = self._resumption() if attempt.resumes else start
                settled = attempt.sifts and self._follow(attempt.method, origin, sifts=True)
                settled = settled or self._follow(attempt.method, origin, attempt.most_iterations)
            if settled or self._settled or (not self._nearly_solved() and self._keep(self._diagnosis.verdict())):
                return

    def _resumption(self) -> Start | None:
        if self._best is None:
            return self._start
        point, values = self._best.point, self._best.assessment.values
        return Start(*point, activity(self._qp, values, point.multipliers, self.verifier.units))

    def _nearly_solved(self) -> bool:
        return self._best is not None and assess(self._qp, self._best.point, self.verifier.units, _SOLVABLE).error <= 1

    def _follow(
        self, method: str, start: Start | None, most_iterations: int | None = None, *, sifts: bool = False
    ) -> bool:
        """Run one method, and return whether it proved anything."""
        self.monitor.begin(method, ", by sifting" * sifts)
        try:
            reports = (sift if sifts else load_method(method))(
                self._prepared.device, start and self._prepared.reduce(start)
            )
            if self._watch(itertools.islice(reports, most_iterations)):
                self._unjudged = None
                return True
        except FactorizationError:
            self.broke_down = True
        return self._judge_the_rest()

    def _watch(self, reports: Iterator[Report]) -> bool:
        monitor, device = self.monitor, self._prepared.device
        constant, least_error, last = device.host.f * device.units.objective, np.inf, None
        for report in reports:
            monitor.count(report.steps)
            first = last is None
            if last is None or report.x is not last.x:
                self._previous, last = last, report
            error, objective, *residuals = report.estimate
            if error <= least_error:
                least_error, self._unjudged = error, report
            stop = (report.steps or first) and monitor.observe(objective + constant, *residuals)
            if (report.claims or report.doubts) and self._judge(report):
                return True
            if self.options.just_feasible and self._is_feasible(report):
                self.remark = "The solve stopped at the first feasible point, as just_feasible asks."
                stop = True
            if stop:
                raise Stopped(Status.INTERRUPTED)
            monitor.allow_iteration()
        return False

    def _is_feasible(self, report: Report) -> bool:
        verdict = self.verifier.judge(self._prepared.restore(self._prepared.download(*report[:2])))
        if verdict.assessment.primal_error <= 1:
            self._best, self._unjudged = verdict, None
        return verdict.assessment.primal_error <= 1

    def _judge_the_rest(self) -> bool:
        return self._unjudged is not None and self._judge(self._unjudged._replace(doubts=False))

    def _judge(self, report: Report) -> bool:
        if self._unjudged is not None and report.x is self._unjudged.x:
            self._unjudged = None
        prepared = self._prepared
        point = prepared.download(report.x, report.multipliers)
        farkas = prepared.restore_farkas(point.multipliers) if report.doubts else None
        ray = None if report.ray is None else prepared.restore_ray(self._backend.download(report.ray))
        # A convex problem's ray holds from any feasible point, and the diagnosis has a nearer one.
        verdict = self.verifier.judge(prepared.restore(point), farkas=farkas, ray=None if self.verifier.convex else ray)
        if self._keep(verdict if verdict.status else close_gap(self.verifier, verdict)):
            return True
        return report.doubts and report.insists and self._keep(self._diagnosis.verdict(ray))

    def _keep(self, verdict: Verdict) -> bool:
        """Keep a verdict if it is the best so far, and return whether it proves anything."""
        if self._best is None or verdict.improves_on(self._best):
            self._best, self.method = verdict, self._running
        return verdict.status is not None
