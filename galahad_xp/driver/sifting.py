"""Sifting, for a convex problem with far more variables than rows, most of which end on a bound.

The interior-point method solves for a few variables while the others rest on their bounds. Those whose multipliers
then have the wrong sign join in, until none does.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np

from ..backends.device_qp import DeviceQP, Start
from ..backends.host import patterns
from ..linalg.saddle import FactorizationError
from ..methods import load_method
from ..methods.report import Report
from ..model.arrays import largest
from ..model.problem import Point
from ..model.types import Vector
from ..transforms.standard import StandardForm

# With fewer variables than this, a few rounds cost as much as the whole problem does.
_FEWEST = 20_000
# A round adds this many variables for each row, or this share of all, or as many as it has: whichever is most.
_PER_ROW, _FIRST_SHARE = 4, 0.002
# These limit what is lost on a problem that does not suit: the rounds, and the share of the variables
# that they may hold between them.
_MOST_ROUNDS, _BUDGET = 12, 0.2
# A solution that moves more than this share of the variables that it was offered is not a sparse one.
_SPARSE = 0.7
# Each round factorises for all the rows, so m^3 may be at most this many times the entries, which makes that cheap.
_FLOPS_PER_ENTRY = 2000


def may_sift(qp: DeviceQP) -> bool:
    """Whether the shape suits, and the options leave the steps to us."""
    options = qp.options
    return (
        qp.n >= _FEWEST
        and 0 < _MOST_ROUNDS * _PER_ROW * qp.m <= qp.n
        and qp.m**3 <= _FLOPS_PER_ENTRY * (qp.A.nnz + qp.n)
        and qp.backend.device == "cpu"
        and (options.max_iter, options.callback) == (None, None)
        and not options.just_feasible
        and options.indicator != "tapia"
    )


def sift(qp: DeviceQP, start: Start | None) -> Iterator[Report]:
    """A report for each round. It ends early if the solution is not sparse, or if there may be none."""
    sieve, spent = _Sieve(qp, start), 0
    with contextlib.suppress(FactorizationError):
        for _ in range(_MOST_ROUNDS):
            spent += int(sieve.working.sum())
            if spent > _BUDGET * qp.n:
                return
            yield from sieve.round()
            if not sieve.grew:
                return


class _Sieve:
    """A variable may rest if it is separable and has a bound that keeps it from 0, or at it. `working` do not."""

    def __init__(self, qp: DeviceQP, start: Start | None) -> None:
        self._qp, self.grew = qp, False
        host, n = qp.host, qp.n
        lower, upper = host.lower[:n], host.upper[:n]
        self._rest, self._inwards = np.clip(0.0, lower, upper), np.where(lower >= 0, 1.0, -1.0)
        self._may_rest = ((lower >= 0) | (upper <= 0)) & patterns.uncoupled_variables(host.H)
        self.working = ~self._may_rest
        self._batch = max(_PER_ROW * qp.m, int(_FIRST_SHARE * n))
        y = np.zeros(qp.m) if start is None or start.multipliers is None else start.multipliers[n:]
        self._admit(host.g + host.H @ self._rest - host.A.T @ y, -np.inf)
        # The most attractive variables tend to be alike, and a sample of the others helps to meet the rows.
        self.working[np.random.default_rng(qp.options.seed).integers(n, size=self._batch)] = True

    def round(self) -> Iterator[Report]:
        """Solve for the working variables. Afterwards `grew` says whether another round is worth while."""
        whole, n, resting, self.grew = self._qp, self._qp.n, ~self.working, False
        lower, upper = whole.host.lower.copy(), whole.host.upper.copy()
        for bound in (lower, upper):
            np.copyto(bound[:n], self._rest, where=resting)
        part = StandardForm(whole.host._replace(lower=lower, upper=upper))
        if part.shortfall.any():
            self._admit(-(whole.host.A.T @ np.sign(part.shortfall)))
            return
        units, steps = whole.units._replace(terms=whole.units.terms[part.kept]), 0
        device = DeviceQP(part.qp, units, whole.options, whole.backend, whole.ledger)
        for report in load_method("interior_point")(device, None):
            whole.ledger.check_time()
            steps += report.steps
            if not (report.claims or report.doubts):
                continue
            found = Point(report.x[: device.n], report.multipliers)
            x, multipliers = part.restore(found)
            if not report.claims:  # the part's Farkas vector shows which variables would make it feasible
                multipliers = part.restore(found, homogeneous=True).multipliers
            self._admit(multipliers[:n])
            wrong = np.flatnonzero(resting & (self._inwards * multipliers[:n] < 0))
            dual = largest(multipliers[wrong] * whole.units.objective / whole.units.terms[wrong])
            multipliers[wrong] = 0.0
            estimate = report.estimate._replace(
                error=np.inf if self.grew else report.estimate.error,
                objective=report.estimate.objective + (part.qp.f - whole.host.f) * whole.units.objective,
                dual=max(report.estimate.dual, dual),
            )
            claims, doubts = (offer and not self.grew for offer in (report.claims, report.doubts))
            yield Report(x, multipliers, estimate, claims, doubts, insists=False, steps=steps)
            steps = 0
            if self.grew and report.claims:
                offered = np.flatnonzero(self._may_rest & ~resting)
                self.grew = np.mean(np.abs(x - self._rest)[offered] > np.abs(multipliers[offered])) <= _SPARSE
            if wrong.size or not claims:
                return

    def _admit(self, multipliers: Vector, least: float = 0.0) -> None:
        """Let in the resting variables that are pulled inwards the hardest, by more than `least`."""
        pull = -self._inwards * multipliers
        pulled = np.flatnonzero((pull > least) & ~self.working)
        most = max(self._batch, int((self.working & self._may_rest).sum()))
        if pulled.size > most:
            pulled = pulled[np.argpartition(pull[pulled], -most)[-most:]]
        self.working[pulled], self.grew = True, bool(pulled.size)
