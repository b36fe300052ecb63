"""The judge of a least-squares problem. Whatever form was solved, the gradient is taken from R and s."""

from __future__ import annotations

import numpy as np

from ..backends import select_backend
from ..backends.device_qp import DeviceQP
from ..backends.matrix import Sums
from ..model.arrays import HostMatrix, Origin
from ..model.fit import Fit
from ..model.problem import QP, Point
from ..model.result import Status
from ..model.types import Vector
from ..model.units import Units
from .solution import judge_solution
from .verdict import Candidate, Verdict


class FitJudge:
    """For one member. `constraints` are the user's, and `sizes` is |R|, or None for an operator.

    The problem that is solved has the user's variables first, and the user's rows first.
    """

    def __init__(self, fit: Fit, s: Vector, constraints: QP, sizes: HostMatrix | None) -> None:
        self._fit, self._s, self._sizes = fit, s, sizes
        self._pull = fit.R.T @ s
        self._qp = constraints._replace(g=fit.g - self._pull)
        self._last: tuple[Point, Verdict] | None = None

    def __call__(self, solved: DeviceQP, candidate: Candidate) -> Verdict:
        verdict = judge_solution(solved, candidate)
        if verdict.status is Status.OPTIMAL and not self.measured(solved, verdict.point).measures.error <= 1:
            return verdict._replace(status=None)
        return verdict

    def measured(self, solved: DeviceQP, point: Point) -> Verdict:
        """A point of the solved problem, in the user's terms and with no status. Its objective is the whole one."""
        if self._last and self._last[0] is point:
            return self._last[1]
        qp, fit, n = self._qp, self._fit, self._qp.n
        terms = np.r_[:n, solved.n : solved.n + qp.m]
        x, multipliers = point.x[:n], point.multipliers[terms]
        context = solved.context._replace(backend=select_backend("cpu", Origin()))
        natural = solved.natural._replace(terms=solved.natural.terms[terms])
        given = DeviceQP(qp, Units(np.ones(terms.size), 1.0), natural, context)

        residual, y, none = fit.R @ x - self._s, multipliers[n:], np.zeros(qp.m)
        Hx = fit.R.T @ residual + fit.ridge * x + self._pull
        if self._sizes is None:
            Hx_terms = np.abs(solved.host.H.diagonal() * x)
        else:
            Hx_terms = self._sizes.T @ (self._sizes @ np.abs(x) + np.abs(self._s)) + fit.ridge * np.abs(x)
        A_sizes = abs(qp.A)
        direct, direct_size = np.r_[Hx, qp.A @ x], np.r_[Hx_terms, A_sizes @ np.abs(x)]
        sums = Sums(direct, np.r_[-(qp.A.T @ y), none], direct_size, np.r_[A_sizes.T @ np.abs(y), none])
        values, sides, scalars = given.assess(np.r_[x, -y], multipliers, sums)
        (measures,) = context.backend.read_groups((scalars,))
        objective = float(fit.g @ x + (residual @ residual + x @ (fit.ridge * x)) / 2)
        download = context.backend.download
        verdict = Verdict(
            None, Point(x, multipliers), download(values), download(sides), measures._replace(objective=objective)
        )
        self._last = point, verdict
        return verdict
