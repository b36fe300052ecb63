"""The steps that find out whether a problem has a solution at all."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..backends.device_qp import Start
from ..model.problem import QP
from ..model.result import Status
from ..model.types import Vector
from ..verify.verdict import Verdict
from .findings import Findings
from .steps import Prepared, Step, method_step, offer

# Beyond this many terms, a conflict among this many rows is not worth a linear program to narrow it.
_SMALL = 200
_FEW_ROWS = 20


class Diagnosis:
    """Each of its linear programs is solved at most once. The credit goes to the method that called for it."""

    def __init__(self, prepared: Prepared, findings: Findings) -> None:
        self.prepared = prepared
        self._findings = findings
        self._sought: set[str] = set()
        self._nearest: Verdict | None = None  # the point of least violation

    def accompany(self, step: Step) -> Iterator[Step]:
        """A step, with a diagnosis each time that it asks for one, after which it goes on."""
        findings = self._findings
        yield step
        while (suspicion := findings.suspicion) and not (findings.latest and findings.latest.status):
            ray = suspicion.ray if suspicion.refine else None
            yield from self.steps(step.credit, ray)
            if suspicion.ray is not None and not self.prepared.given.convex and not findings.has_no_solution:
                # Without convexity, the slope along a ray depends on where it starts.
                yield offer(self.prepared.given, suspicion.point, step.credit, ray=suspicion.ray)
            if findings.has_no_solution:
                return
            yield step

    def feasibility(self, credit: str) -> Iterator[Step]:
        """Look for a Farkas vector, or a feasible point."""
        if "least_violation" not in self._sought:
            self._sought.add("least_violation")
            yield method_step("least_violation", self.prepared, credit=credit)
            self._nearest = self._findings.latest

    def steps(self, credit: str, ray: Vector | None = None) -> Iterator[Step]:
        """Look for a Farkas vector, and failing that for a ray: this one, or a better."""
        yield from self.feasibility(credit)
        nearest, given = self._nearest, self.prepared.given
        if nearest is None or nearest.status or not nearest.is_feasible or given.H.is_operator:
            return
        if ray is not None:
            yield offer(given, nearest.point, credit, ray=ray)
        if not given.convex and not self._findings.has_no_solution and (axis := _falling_axis(given.host)) is not None:
            yield offer(given, nearest.point, credit, ray=axis)
        if "steepest_ray" not in self._sought and not self._findings.has_no_solution:
            self._sought.add("steepest_ray")
            yield method_step("steepest_ray", self.prepared, Start(nearest.point.x), credit=credit)

    def narrow_the_conflict(self) -> Iterator[Step]:
        """Look for a Farkas vector on fewer rows than the one that was found."""
        best, n = self._findings.best, self.prepared.given.n
        if best is None or best.status is not Status.INFEASIBLE or best.proof is None or best.remark:
            return
        if self._findings.method == "first_order":
            return  # the search would factorise
        device = self.prepared.device
        few_rows = _FEW_ROWS if device.size > _SMALL else 2
        # The search may take as many iterations as the proof did, and a proof from the set-up took none.
        if np.count_nonzero(best.proof[n:]) > few_rows and device.m and device.ledger.iterations:
            yield method_step("smallest_conflict", self.prepared, Start(best.point.x), credit=self._findings.method)


def _falling_axis(qp: QP) -> Vector | None:
    """A variable's own direction, if the objective curves down along it and no bound is in its way."""
    n, hard, concave = qp.n, qp.hard_part(), qp.H.diagonal() < 0
    has_lower, has_upper = 1.0 * np.isfinite(hard.lower), 1.0 * np.isfinite(hard.upper)
    either_way = abs(qp.A).T @ (has_upper + has_lower)[n:]
    upward = qp.A.T @ (has_upper - has_lower)[n:]
    for sign, has_bound in ((1.0, has_upper), (-1.0, has_lower)):
        free = concave & (has_bound[:n] == 0) & (either_way + sign * upward <= 0)
        if free.any():
            return sign * (np.arange(n) == free.argmax())
    return None
