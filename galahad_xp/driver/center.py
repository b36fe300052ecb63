"""Find the analytic centre, or show why there is none."""

from __future__ import annotations

import contextlib
from collections.abc import Generator

import numpy as np

from ..linalg.saddle import FactorizationError
from ..methods import barrier
from ..methods.center import newton_steps
from ..methods.interior_point.newton import Iterate
from ..methods.report import Report
from ..model.arrays import largest
from ..model.optimality import descent_ray, leaned_on
from ..model.problem import Point
from ..model.result import Residuals, Status
from ..model.types import Vector
from .run import Run
from .verifier import Verdict

_ROUNDING = 1e-14
# Multipliers show that there is no interior if they prove it to this share of their size.
_NO_ROOM = 1e-7


class CenterRun(Run):
    """The problem has no objective. The centre's `obj` is its potential, and its multipliers are 1 / slack."""

    def _solve(self) -> None:
        qp, self.method = self._qp, "analytic_center"
        self._running = self.method
        if (qp.lower > qp.upper).any():
            return
        self._set_up()
        if not self._settled:
            self.monitor.begin(self.method)
            with contextlib.suppress(FactorizationError):
                self._search()

    def _prepare_verdicts(self) -> None:
        """A feasible point is not the answer here, as it is for a QP with no objective."""
        prepared = self._prepared
        if prepared.farkas is not None:
            self._keep_proof(self.verifier.judge(self._first_point(), farkas=prepared.farkas))
        if not prepared.device.n and not self._settled:
            self._keep(self._judge_center(prepared.restore(Point(np.zeros(0), np.zeros(0)))))

    def _keep_proof(self, verdict: Verdict) -> bool:
        return verdict.proof is not None and self._keep(verdict)

    def _search(self) -> None:
        prepared = self._prepared
        interior, last = self._interior(
            barrier.find_interior(prepared.device, self._start and prepared.reduce(self._start))
        )
        if interior is None:
            if not self._keep_proof(self._diagnosis.verdict()) and last is not None:
                self._explain_no_interior(prepared.restore(prepared.download(*last[:2])))
            return
        inside = prepared.restore(prepared.download(interior.u, interior.z_l))
        self._best = self.verifier.judge(inside)._replace(status=None)
        if self._is_unbounded(inside, self._diagnosis.line()):
            return
        for report in newton_steps(prepared.device, interior):
            self._count(report)
            if report.claims and self._keep(self._judge_center(prepared.restore(prepared.download(*report[:2])))):
                return
        self._is_unbounded(inside, self._diagnosis.widening_ray())

    def _interior(self, reports: Generator[Report, None, Iterate | None]) -> tuple[Iterate | None, Report | None]:
        last = None
        while True:
            try:
                last = next(reports)
            except StopIteration as finished:
                return finished.value, last
            self._count(last)
            if last.doubts and self._keep_proof(self._diagnosis.verdict()):
                return None, None

    def _count(self, report: Report) -> None:
        self.monitor.allow_iteration()
        self.monitor.count(report.steps)
        if self.monitor.observe(*report.estimate[1:]):
            raise KeyboardInterrupt

    def _is_unbounded(self, inside: Point, ray: Vector) -> bool:
        units = self.verifier.units
        proof = descent_ray(self._qp._replace(g=-ray / units.terms[: ray.size] ** 2), inside.x, ray, units, convex=True)
        if proof is not None:
            self.remark = (
                "The feasible region is unbounded, so it has no centre. The certificate's ray stays inside it."
            )
            self._keep(self.verifier.judge(inside)._replace(status=Status.UNBOUNDED, proof=proof))
        return proof is not None

    def _explain_no_interior(self, point: Point) -> None:
        """Multipliers with A'y + z = 0, whose bounds sum to 0, hold each inequality that they lean on at its bound."""
        qp, units = self._qp, self.verifier.units
        verdict = self.verifier.judge(Point(point.x, np.zeros(qp.lower.size)))._replace(status=None)
        bounds, finite = leaned_on(qp, point.multipliers)
        proof = np.where(finite, point.multipliers, 0.0)
        weight = largest((proof * units.terms)[qp.lower < qp.upper])
        unbalanced = largest((qp.A.T @ proof[qp.n :] + proof[: qp.n]) * units.terms[: qp.n])
        if weight and max(unbalanced, -float(bounds[finite] @ proof[finite])) <= _NO_ROOM * weight:
            self.remark = (
                "The feasible region has no interior, so it has no centre. Make equalities of the tight ones among"
            )
            verdict = verdict._replace(status=Status.INFEASIBLE, proof=proof / largest(proof))
        self._best = verdict

    def _judge_center(self, point: Point) -> Verdict:
        """Recompute the potential's gradient from the user's data, with the method's multipliers for the equalities."""
        qp, n, (absolute, relative) = self._qp, self._qp.n, self.verifier.tolerance
        verdict, sizes = self.verifier.judge(point), abs(qp.A)
        values, ranged = verdict.assessment.values, qp.lower < qp.upper
        movable = ranged & np.concatenate([ranged[:n], sizes @ (1.0 * ranged[:n]) > 0])
        slacks = np.where(ranged, [values - qp.lower, qp.upper - values], np.inf)
        slacks[(slacks <= 0) & ~movable] = np.inf
        multipliers = np.where(ranged, 1 / slacks[0] - 1 / slacks[1], point.multipliers)
        multipliers[:n] = np.where(ranged[:n], multipliers[:n], -(qp.A.T @ multipliers[n:]))
        reach = np.concatenate([np.abs(point.x), sizes @ np.abs(point.x)])
        terms = (1 / slacks).sum(axis=0) + np.abs(multipliers)
        allowed = relative * terms + _ROUNDING * (terms + reach * (1 / slacks**2).sum(axis=0))
        allowed = allowed[:n] + sizes.T @ allowed[n:]
        natural = self.verifier.units.terms[:n]
        residual = np.abs(qp.A.T @ multipliers[n:] + multipliers[:n])
        balanced = (residual <= absolute + allowed + _ROUNDING * largest(terms[:n] * natural) / natural).all()
        primal, dual = verdict.assessment.residuals.primal, largest(residual)
        found = verdict.assessment._replace(
            objective=float(-np.log(slacks[slacks < np.inf]).sum()),
            residuals=Residuals(primal, dual, 0.0, max(primal / (1 + largest(values)), dual / (1 + largest(terms)))),
            error=0.0,
        )
        centered = balanced and (slacks > 0).all() and found.primal_error <= 1
        return Verdict(Status.OPTIMAL if centered else None, Point(point.x, multipliers), found)
