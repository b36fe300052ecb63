"""What the steps of a solve have found so far."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable

from ..backends.device_qp import DeviceQP, Start
from ..methods.report import Report
from ..model.options import Options
from ..model.problem import Point
from ..model.result import Status
from ..model.types import Vector
from ..verify.verdict import Candidate, Judge, Verdict, measured
from .steps import Step

_INTERIOR_METHODS = ("interior_point", "trust_region")


class Findings:
    """`best` is the best verdict, and `method` what earned it. `remark` says why, if nothing can be proved."""

    def __init__(self, judge: Judge, method: str) -> None:
        self._judge = judge
        self.method = method
        self.best: Verdict | None = None
        self.given: DeviceQP | None = None  # the user's problem, as the judge last saw it
        self.remark = ""
        self.broke_down = False  # whether a method ended on a failed factorisation
        self._suspicions: defaultdict[str, int] = defaultdict(int)  # how often each method has asked for a diagnosis
        # Of the step under way:
        self.latest: Verdict | None = None
        self.suspicion: Candidate | None = None  # with which it asked for a diagnosis
        self._held: Report | None = None
        self.unmeasured: Callable[[], Report] | None = None  # for its last point, if there has been no report on that

    @property
    def settled(self) -> bool:
        return self.best is not None and self.best.status is not None

    def is_final(self, options: Options) -> bool:
        """Whether the problem is settled, and by the exact answer if that is wanted."""
        best = self.best
        if best is None or best.status is None:
            return False
        return best.measures.inexactness <= 1 or best.status is not Status.OPTIMAL or not options.wants_exact

    @property
    def has_no_solution(self) -> bool:
        return self.best is not None and self.best.status in (Status.INFEASIBLE, Status.UNBOUNDED)

    def resumption(self) -> Start | None:
        """The best point so far, as a start."""
        return self.best and Start(self.best.point.x, self.best.point.multipliers, self.best.sides)

    def begin(self, step: Step) -> None:
        self.judge_what_is_held()
        self._step = step
        self.given = step.prepared.given
        self.latest = self.suspicion = None
        self._least_error = math.inf
        self._last_two: tuple[Report | None, Report | None] = (None, None)

    def hold(self, report: Report) -> None:
        """Keep a point if it seems the step's best, to be judged if nothing better comes."""
        self._note(report)
        if report.error <= self._least_error:
            self._least_error = report.error
            self._held = report

    def judge_what_is_held(self, *, only_measure: bool = False) -> None:
        if self.unmeasured:
            self.hold(self.unmeasured())
        if self._held is not None:
            given, candidate = self._step.prepared.given, self._candidate(self._held)._replace(offered=False)
            self._keep(measured(given, candidate.point) if only_measure else self._judge(given, candidate))
            self._held = None  # only now, since a limit may stop the judge

    def judge(self, report: Report) -> Verdict:
        self._note(report)
        given, candidate = self._step.prepared.given, self._candidate(report)
        if report.needs_diagnosis:
            # A suspicious method offers evidence at every iteration. Only its 1st, 2nd, 4th, ... is refined.
            self._suspicions[self._step.heading] += 1
            self.suspicion = candidate._replace(refine=self._suspicions[self._step.heading].bit_count() == 1)
            # A ray waits for the diagnosis, which first looks for a conflict that a far point could hide.
            candidate = self.suspicion._replace(ray=None)
        verdict = self._judge(given, candidate)
        if verdict.status or report.error <= self._least_error:
            self._least_error = report.error
            self._held = None
        self._keep(verdict)
        return verdict

    def settle_for(self, verdict: Verdict, remark: str) -> None:
        self.best = verdict
        self.method = self._step.credit
        self.remark = remark

    def values_before_the_last_step(self) -> Vector | None:
        """The terms' values one iteration before the end, if an interior method took it."""
        if self.given is None or self.method not in _INTERIOR_METHODS or (report := self._last_two[0]) is None:
            return None
        return self.given.host.values(self._candidate(report).point.x)

    def _note(self, report: Report) -> None:
        self.unmeasured = None
        last = self._last_two[1]
        if last is None or report.x is not last.x:
            self._last_two = last, report

    def _keep(self, verdict: Verdict) -> None:
        self.latest = verdict
        if self.best is None or verdict.improves_on(self.best):
            self.best = verdict
            self.method = self._step.credit

    def _candidate(self, report: Report) -> Candidate:
        """The report in the user's terms."""
        device, chain = self._step.prepared.device, self._step.prepared.chain
        download = device.backend.download
        return Candidate(
            point=chain.restore(Point(download(report.x)[: device.n], download(report.multipliers))),
            converged=report.converged,
            farkas=None if report.farkas is None else chain.restore_farkas(download(report.farkas)),
            ray=None if report.ray is None else chain.restore_ray(download(report.ray)),
            definite=report.definite and device.n == self._step.prepared.given.n,
        )
