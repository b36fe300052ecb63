"""The interior-point iteration."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ...backends.device_qp import DeviceQP, Start
from ...linalg.saddle import SaddleSystem
from ..report import Estimate, Report
from . import newton
from .newton import Aim, Iterate, Lengths, Signs
from .polish import polish
from .start import cold_start, warm_start

# One more centrality corrector is tried for each this many solves that a factorisation costs.
_SOLVES_PER_CORRECTOR, _MOST_CORRECTORS = 1, 3
# A corrector is not tried once steps are this long, and must lengthen them by this factor to be kept.
_LONG_STEP, _WORTHWHILE = 0.8, 1.02
# Evidence against a solution is worth checking from here.
SUSPICIOUS = 1e-5
# The method has stalled when, for this many iterations, no measure has fallen to this share of its best.
_PATIENCE, _PROGRESS = 15, 0.9
# With complementarity this near its floor, only rounding is left to fight, and patience runs out faster.
_FLOOR_REACHED, _HASTE = 10.0, 3
# A start too near the boundary jams the method, so a run that stalls early is repeated from further in.
_MARGINS = (1.0, 1e4)
# Polishing costs a factorisation or more, so unless it is asked for it is kept to this many terms, and entries in H.
_CHEAP_POLISH, _CHEAP_ENTRIES = 5000, 2_000_000


class InteriorPoint:
    def __init__(self, qp: DeviceQP, system: SaddleSystem | None = None) -> None:
        self.qp = qp
        self.at_floor = False  # whether a run has ended with only rounding in its way
        self._system = system or SaddleSystem(qp)

    def start(self, margin: float, given: Start | None = None) -> None:
        self.point = warm_start(self.qp, given) if given else cold_start(self.qp, self._system, margin)

    def polished(self) -> Report | None:
        return polish(self.qp, self._system, self.point)

    def measure(self) -> tuple[Estimate, Signs]:
        qp = self.qp
        self.multipliers, estimate, signs, self._residual, self._linear, self._predictor = newton.linearize(
            qp.backend, qp.terms, qp.goal, self.point, *qp.products(self.point.u)
        )
        return estimate, signs

    def step(self) -> None:
        """Move on from the point that was last measured."""
        backend, state = self.qp.backend, (self.qp.terms, self.point, self._residual)
        self._system.factorize(self._linear.diagonal, self._linear.balance)
        aim, target = newton.mehrotra(backend, *state, *self._direction(self._predictor))
        step, lengths = self._direction(aim)
        correctors = min(int(self._system.solves_per_factorization / _SOLVES_PER_CORRECTOR), _MOST_CORRECTORS)
        reach = backend.read(*lengths) if correctors else []
        for _ in range(correctors):
            if min(reach) >= _LONG_STEP:
                break
            aim = newton.gondzio(backend, *state, aim, step, lengths, target)
            corrected = self._direction(aim)
            before, reach = reach, backend.read(*corrected[1])
            if not math.prod(reach) >= _WORTHWHILE * math.prod(before):
                break
            step, lengths = corrected
        self.point = newton.advance(backend, self.qp.terms, self.point, step, lengths)

    def _direction(self, aim: Aim) -> tuple[Iterate, Lengths]:
        du = self._system.solve(aim.rhs, self._linear.weights)
        return newton.expand(self.qp.backend, self.qp.terms, self.point, self._residual, aim, du)


def interior_point(qp: DeviceQP, start: Start | None = None) -> Iterator[Report]:
    method = InteriorPoint(qp)
    for margin, given in [(1.0, start)] * bool(start) + [(margin, None) for margin in _MARGINS]:
        method.start(margin, given)
        yield from _with_polish(method)
        if method.at_floor:
            return


def _with_polish(method: InteriorPoint) -> Iterator[Report]:
    """Offer a polished point ahead of the first claim, and once more if the method stalls."""
    wanted = method.qp.options.polish
    due = (
        method.qp.size <= _CHEAP_POLISH and method.qp.H.nnz <= _CHEAP_ENTRIES
        if wanted is None and not method.qp.H.is_operator
        else wanted
    )
    for report in iterate(method):
        if report.claims and due:
            yield report._replace(claims=False)
            due, report = False, report._replace(steps=0)
            if (polished := method.polished()) and polished.claims:
                yield polished
        yield report
    if wanted is not False and (polished := method.polished()):
        yield polished


def iterate(method: InteriorPoint) -> Iterator[Report]:
    """Run until progress stops."""
    qp, best, idle, steps = method.qp, [math.inf] * 3, 0, 0
    while idle < _PATIENCE:
        on_device = method.measure()
        numbers = qp.backend.read(*on_device[0], *on_device[1])
        estimate, signs = Estimate(*numbers[: len(Estimate._fields)]), Signs(*numbers[len(Estimate._fields) :])
        if not math.isfinite(estimate.error + signs.spare_mu):
            return
        doubts = min(signs.farkas, signs.descent) < SUSPICIOUS
        yield Report(method.point.u, method.multipliers, estimate, estimate.error <= 1, doubts, steps=steps)
        steps = 1
        measures = (estimate.error, signs.infeasibility, max(signs.spare_mu, _FLOOR_REACHED))
        idle += _HASTE if signs.spare_mu < _FLOOR_REACHED else 1
        if any(now < _PROGRESS * old for now, old in zip(measures, best, strict=True)):
            idle = 0
        best = [now if now < _PROGRESS * old else old for now, old in zip(measures, best, strict=True)]
        method.step()
    method.at_floor = best[2] <= _FLOOR_REACHED / _PROGRESS
