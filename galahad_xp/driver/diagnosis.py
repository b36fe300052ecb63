"""Find out whether a problem has a solution at all, by linear programs that always have one themselves."""

from __future__ import annotations

import contextlib

import numpy as np
import scipy.sparse as sp

from ..linalg.saddle import FactorizationError
from ..methods.interior_point.method import interior_point
from ..model.optimality import Units
from ..model.options import Options
from ..model.problem import QP, Point
from ..model.types import Vector
from .monitor import Monitor
from .prepared import Prepared
from .verifier import Verdict, Verifier

# Certificates come from linear programs solved this much more tightly than any check of them.
_TIGHT = Options(tol_rel=1e-12, tol_abs=1e-13, scale=False, polish=False)
_SHARP = Options(tol_rel=1e-11, tol_abs=1e-12, scale=False, polish=True)
# Multipliers below one of these shares of the largest are dropped, if the rest still prove the conflict.
_NEGLIGIBLE = (1e-9, 0.0)


class Diagnosis:
    """Each program is solved at most once."""

    def __init__(self, prepared: Prepared, verifier: Verifier, monitor: Monitor) -> None:
        self._prepared, self._verifier, self._monitor = prepared, verifier, monitor
        self._nearest: Verdict | None = None
        self._steepest: Vector | None = None

    def verdict(self, ray: Vector | None = None) -> Verdict:
        """Look for a Farkas vector, and failing that for a feasible point and a ray: this one, or a better."""
        prepared, qp = self._prepared, self._prepared.device.host.hard_part()
        if self._nearest is None:
            self._monitor.say("checking whether the problem has a solution")
            x, multipliers = self._solve(least_violation(qp))
            y = multipliers[x.size :]
            point = prepared.restore(Point(x[: qp.n], np.zeros(qp.lower.size)))
            self._nearest = self._verifier.judge(point, farkas=prepared.restore_farkas(np.append(-(qp.A.T @ y), y)))
        verdict = self._nearest
        if verdict.status or verdict.assessment.primal_error > 1 or prepared.device.H.is_operator:
            return verdict
        if ray is not None and (verdict := self._verifier.judge(verdict.point, ray=ray)).status:
            return verdict
        if self._steepest is None:
            self._steepest = prepared.restore_ray(self._solve(steepest_ray(elastic(prepared.device.host))).x)
            verdict = self._verifier.judge(verdict.point, ray=self._steepest)
        return verdict

    def sharpened(self, verdict: Verdict) -> Verdict:
        """A Farkas vector on fewer rows, if one can be found: the multipliers of the least largest violation."""
        prepared, qp, n = self._prepared, self._prepared.device.host.hard_part(), self._verifier.qp.n
        if verdict.proof is None or np.count_nonzero(verdict.proof[n:]) <= 1 or not qp.m:
            return verdict
        y = self._solve(least_largest_violation(qp), _SHARP).multipliers[qp.n + 1 :].reshape(2, qp.m).sum(axis=0)
        for least in _NEGLIGIBLE:
            kept = np.where(np.abs(y) > least * np.abs(y).max(), y, 0.0)
            found = self._verifier.judge(
                verdict.point, farkas=prepared.restore_farkas(np.append(-(qp.A.T @ kept), kept))
            )
            if found.proof is not None:
                return found
        return verdict

    def widening_ray(self) -> Vector:
        """A direction that meets no bound and moves away from some, if there is one."""
        qp = self._prepared.device.host
        away = 1.0 * np.isfinite(qp.lower) - np.isfinite(qp.upper)
        return self._prepared.restore_ray(
            self._solve(steepest_ray(qp._replace(g=-away[: qp.n] - qp.A.T @ away[qp.n :]))).x
        )

    def line(self) -> Vector:
        """A direction that changes no bounded term, if there is one."""
        qp = self._prepared.device.host
        bounded = np.isfinite(qp.lower) | np.isfinite(qp.upper)
        pinned = qp._replace(lower=np.where(bounded, 0.0, qp.lower), upper=np.where(bounded, 0.0, qp.upper))
        g = np.random.default_rng(0).normal(size=qp.n)
        return self._prepared.restore_ray(self._solve(steepest_ray(pinned._replace(g=g))).x)

    def _solve(self, qp: QP, options: Options = _TIGHT) -> Point:
        """The best point that the interior-point method finds."""
        device = self._prepared.device
        prepared = Prepared(qp, Units(np.ones(qp.lower.size), 1.0), options, device.backend, device.ledger)
        best, least_error = None, np.inf
        with contextlib.suppress(FactorizationError):
            for report in interior_point(prepared.device) if prepared.device.n else ():
                if report.estimate.error <= least_error or report.claims:
                    best, least_error = report, report.estimate.error
                if report.claims:
                    break
                self._monitor.check_time()
        if best is None:
            return prepared.restore(Point(np.zeros(prepared.device.n), np.zeros(prepared.device.size)))
        return prepared.restore(prepared.download(best.x, best.multipliers))


def elastic(qp: QP) -> QP:
    """The same problem with a variable for the violation of each soft side. Its x comes first."""
    if qp.penalty is None:
        return qp
    n, soft = qp.n, np.isfinite(qp.penalty)
    rows = np.concatenate([np.arange(n, n + qp.m), np.flatnonzero(soft[:n])])
    terms = sp.vstack([sp.eye_array(n), sp.csr_array(qp.A)], format="csr")[rows]
    identity, hard = sp.eye_array(rows.size, format="csc"), qp.hard_part()
    low, high = ((soft & np.isfinite(bound))[rows] for bound in (qp.lower, qp.upper))
    prices = np.concatenate([qp.penalty[rows][low], qp.penalty[rows][high]])
    return QP(
        sp.block_diag([sp.csr_array(qp.H), sp.csr_array((prices.size, prices.size))], format="csr"),
        np.concatenate([qp.g, prices]),
        sp.csr_array(sp.hstack([terms, identity[:, low], -identity[:, high]])),
        np.concatenate([hard.lower[:n], np.zeros(prices.size), qp.lower[rows]]),
        np.concatenate([hard.upper[:n], np.full(prices.size, np.inf), qp.upper[rows]]),
    )


def least_violation(qp: QP) -> QP:
    """Minimise the rows' total violation within the bounds. Its x and y come first in its solution."""
    penalty = np.concatenate([np.full(qp.n, np.inf), np.ones(qp.m)])
    return elastic(qp._replace(H=sp.csr_array((qp.n, qp.n)), g=np.zeros(qp.n), penalty=penalty))


def least_largest_violation(qp: QP) -> QP:
    """Minimise t with every row within t of its bounds. The rows come twice: for the lower bounds, then the upper."""
    n, A, none = qp.n, sp.csr_array(qp.A), np.full(qp.m, np.inf)
    rows = sp.block_array([[A, np.ones((qp.m, 1))], [A, -np.ones((qp.m, 1))]], format="csr")
    lower, upper = (
        np.concatenate([qp.lower[:n], [0], qp.lower[n:], -none]),
        np.concatenate([qp.upper[:n], [np.inf], none, qp.upper[n:]]),
    )
    return QP(sp.csr_array((n + 1, n + 1)), np.append(np.zeros(n), 1.0), rows, lower, upper)


def steepest_ray(qp: QP) -> QP:
    """Minimise g'd over the directions in the unit box that meet no bound and have Hd = 0."""
    n, H = qp.n, sp.csr_array(qp.H)
    lower, upper = (np.where(np.isfinite(bound), 0.0, bound) for bound in (qp.lower, qp.upper))
    reach = np.where((np.diff(H.indptr) == 1) & (H.diagonal() != 0), 0.0, 1.0)
    lower[:n], upper[:n] = np.maximum(lower[:n], -reach), np.minimum(upper[:n], reach)
    rows = sp.csr_array(sp.vstack([sp.csr_array(qp.A), H]))
    return QP(sp.csr_array((n, n)), qp.g, rows, np.append(lower, np.zeros(n)), np.append(upper, np.zeros(n)))
