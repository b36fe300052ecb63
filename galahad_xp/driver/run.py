"""Run a method until the verifier accepts a claim, or until nothing more can be done."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator

import numpy as np

from ..backends.base import Backend
from ..linalg.convexity import is_semidefinite
from ..linalg.saddle import FactorizationError
from ..methods.interior_point.method import interior_point
from ..methods.report import Report
from ..model.optimality import Tolerance, Units, assess
from ..model.options import Options
from ..model.problem import QP, Point
from ..model.result import Status
from ..transforms.units import natural_units
from . import auxiliary
from .gap import close_gap
from .monitor import Monitor, Stopped
from .prepared import Prepared
from .verifier import Verdict, Verifier

# Certificates come from linear programs solved this much more tightly than any check of them.
_AUXILIARY = Options(tol_rel=1e-12, tol_abs=1e-13, scale=False)
# A point this good shows that the problem has a solution.
_SOLVABLE = Tolerance(0.0, 1e-9)


class Run:
    """One solve. Afterwards `verdict` holds the best that was found, and `obstacle` any reason not to try."""

    def __init__(self, qp: QP, options: Options, backend: Backend, monitor: Monitor) -> None:
        self._qp, self._options, self._backend, self._monitor = qp, options, backend, monitor
        self.verifier = Verifier(qp, Units(np.ones(qp.lower.size), 1.0), Tolerance(options.tol_abs, options.tol_rel))
        self.method = "interior_point"
        self.obstacle = ""
        self._verdict: Verdict | None = None
        self._unjudged: Report | None = None
        self._diagnosed = False

    def finish(self) -> tuple[Status, Verdict]:
        stopped = Status.INACCURATE
        try:
            self._solve()
        except Stopped as stop:
            stopped = stop.status
        except KeyboardInterrupt:
            stopped = Status.INTERRUPTED
        if self._unjudged is not None and not self._settled:
            self._judge(self._unjudged)
        verdict = self._verdict or self.verifier.judge(self._origin())
        return verdict.status or stopped, verdict

    @property
    def _settled(self) -> bool:
        return self._verdict is not None and self._verdict.status is not None

    def _origin(self) -> Point:
        return Point(np.zeros(self._qp.n), np.zeros(self._qp.lower.size))

    def _solve(self) -> None:
        qp, monitor = self._qp, self._monitor
        if (qp.lower > qp.upper).any():
            return
        self.verifier.units = natural_units(qp)
        prepared = self._prepared = Prepared(qp, self.verifier.units, self._options, self._backend, monitor.timings)
        if self._has_impossible_row():
            return
        self.verifier.convex = not prepared.device.n or is_semidefinite(prepared.device.H)
        monitor.timings["setup"] = time.perf_counter() - monitor.started
        if not prepared.device.n:
            self._keep(self.verifier.judge(prepared.restore(Point(np.zeros(0), np.zeros(0)))))
        elif not self.verifier.convex:
            self.obstacle = "H is not positive semidefinite, and this method needs a convex problem"
        else:
            monitor.check_time()
            self._follow(interior_point(prepared.device))
            if not self._settled and not self._nearly_solved():
                self._diagnose()

    def _nearly_solved(self) -> bool:
        verdict = self._verdict
        return verdict is not None and assess(self._qp, verdict.point, self.verifier.units, _SOLVABLE).error <= 1

    def _has_impossible_row(self) -> bool:
        """Whether a row with no free variable misses its bounds by more than the tolerance."""
        shortfall, tolerance = self._prepared.standard.shortfall, self.verifier.tolerance
        if not shortfall.any():
            return False
        excess = np.abs(shortfall) / (tolerance.absolute + tolerance.relative * self.verifier.units.terms[self._qp.n :])
        if excess.max() > 1:
            farkas = np.where(np.arange(excess.size) == excess.argmax(), np.sign(shortfall), 0.0)
            self._keep(self.verifier.judge(self._origin(), farkas=farkas))
        return self._settled

    def _follow(self, reports: Iterator[Report]) -> None:
        monitor, device = self._monitor, self._prepared.device
        monitor.begin(self.method)
        constant, least_error = device.host.f * device.units.objective, np.inf
        with contextlib.suppress(FactorizationError):
            for count, report in enumerate(reports):
                monitor.iterations += count > 0
                error, objective, *residuals = report.estimate
                if error <= least_error:
                    least_error, self._unjudged = error, report
                stop = monitor.observe(objective + constant, *residuals)
                if error <= 1 or (report.doubts and not self._diagnosed):
                    self._judge(report)
                if report.doubts and not self._settled:
                    self._diagnose()
                if self._settled:
                    return
                if stop:
                    raise Stopped(Status.INTERRUPTED)
                monitor.allow_iteration()
        if self._unjudged is not None:
            self._judge(self._unjudged)

    def _judge(self, report: Report) -> None:
        if report is self._unjudged:
            self._unjudged = None
        prepared = self._prepared
        point = prepared.download(report.x, report.multipliers)
        farkas = prepared.restore(point, homogeneous=True).multipliers[self._qp.n :] if report.doubts else None
        verdict = self.verifier.judge(prepared.restore(point), farkas=farkas)
        self._keep(verdict if verdict.status else close_gap(self.verifier, verdict))

    def _keep(self, verdict: Verdict) -> None:
        if verdict.status or self._verdict is None or verdict.assessment.error < self._verdict.assessment.error:
            self._verdict = verdict

    def _diagnose(self) -> None:
        """Look, once, for a Farkas vector, and failing that for a feasible point and a ray."""
        if self._diagnosed:
            return
        self._diagnosed = True
        prepared, qp = self._prepared, self._prepared.device.host
        self._monitor.say("checking whether the problem has a solution")
        x, multipliers = self._solve_auxiliary(auxiliary.least_violation(qp))
        y = multipliers[x.size :]
        nearest = prepared.restore(Point(x[: qp.n], np.zeros(qp.lower.size)))
        farkas = prepared.restore(Point(x[: qp.n], np.concatenate([-(qp.A.T @ y), y])), homogeneous=True)
        verdict = self.verifier.judge(nearest, farkas=farkas.multipliers[self._qp.n :])
        if verdict.status is None and verdict.assessment.primal_error <= 1:
            ray = Point(self._solve_auxiliary(auxiliary.steepest_ray(qp)).x, np.zeros(qp.lower.size))
            verdict = self.verifier.judge(nearest, ray=prepared.restore(ray, homogeneous=True).x)
        self._keep(verdict)

    def _solve_auxiliary(self, qp: QP) -> Point:
        """The best point that the interior-point method finds for a linear program in natural units."""
        units = Units(np.ones(qp.lower.size), 1.0)
        prepared = Prepared(qp, units, _AUXILIARY, self._backend, self._monitor.timings)
        best, least_error = None, np.inf
        with contextlib.suppress(FactorizationError):
            for report in interior_point(prepared.device) if prepared.device.n else ():
                if report.estimate.error < least_error:
                    best, least_error = report, report.estimate.error
                if least_error <= 1:
                    break
                self._monitor.check_time()
        if best is None:
            return prepared.restore(Point(np.zeros(prepared.device.n), np.zeros(prepared.device.size)))
        return prepared.restore(prepared.download(best.x, best.multipliers))
