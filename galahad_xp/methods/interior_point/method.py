"""A primal-dual interior-point method, for a convex problem.

    minimise g'x + x'Hx/2   subject to   lower <= (x, Ax) <= upper

It takes Newton steps on the optimality conditions with each product of a slack and its multiplier held at mu, while
mu falls to 0. The iterates need not be feasible.

Mehrotra, "On the implementation of a primal-dual interior point method", SIAM Journal on Optimization 2, 1992.
Gondzio, "Multiple centrality corrections in a primal-dual method for linear programming", Computational Optimization
and Applications 6, 1996.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import cast

from ...backends.device_qp import DeviceQP, Measures, Start
from ...backends.fusion import Scalar, total
from ...linalg.saddle import SaddleSystem
from ..polish import best_face
from ..report import Report, Reports, Tick, report_on
from . import extrapolation, newton
from .indicators import guess_from_sizes, guess_from_trend
from .newton import Aim, Iterate, Lengths, Residual, Signs
from .start import cold_start, warm_start

# A centrality corrector is tried for each solve that a factorisation costs, up to this many.
_MOST_CORRECTORS = 3
# A corrector is not tried once steps are this long, and must lengthen them by this factor to be kept.
_LONG_STEP, _WORTHWHILE = 0.8, 1.02
# Unasked, a series is tried where a factorisation costs this many times as much as its solves, once steps are this long
# and mu has just fallen to this share. So many failures end that. It was measured to break even at about 18.
_SERIES_PAYS, _FULL_STEP, _FAST_FALL, _MOST_FAILED_SERIES = 32, 0.9, 0.3, 3
# Evidence against a solution is worth checking from here.
SUSPICIOUS = 1e-5
# A slight conflict shows otherwise: the infeasibility stands still for this many iterations, while the multipliers
# swell the gap to this many times the objective and its natural unit.
_STUCK, _SWOLLEN = 4, 1e3
# The method has stalled when, for this many iterations, no measure has fallen to this share of its best.
_PATIENCE, _PROGRESS = 15, 0.9
# With complementarity this near its floor, only rounding is left to fight, and patience runs out faster.
_FLOOR_REACHED, _HASTE = 10.0, 3
# A step seldom cuts the complementarity by this factor. While it is that far above what is allowed, so many points in
# a row need not be measured.
_FAR, _MOST_UNMEASURED = 1e3, 4
# A start too near the boundary jams the method, so a run that stalls early is repeated from further in.
_MARGINS = (1.0, 1e4)
# The gap that the tolerance allows is taken from the iterate before, and is this for the first.
_NOT_YET_KNOWN = 1e-100
# To reach the exact answer, complementarity may fall this much further than the tolerance needs.
_FURTHER = 1e-6
# Residuals below this share of the largest terms are mostly rounding, which no Newton step in float64 removes.
_NEAR_ROUNDING = 1e-11
# A trend is read from an iterate whose complementarity was at least this many times higher.
_CLEAR_TREND = 10.0
# Past the tolerance, the exact answer is worth this many more factorisations: on a problem of up to this many terms,
# and on a larger one.
_SMALL, _EXTRA_IF_SMALL, _EXTRA_IF_LARGE = 1000, 20, 4


class InteriorPoint:
    def __init__(self, qp: DeviceQP, system: SaddleSystem | None = None) -> None:
        self.qp = qp
        self.at_floor = False  # whether a run has ended with only rounding in its way
        self.allowed_gap = _NOT_YET_KNOWN * qp.backend.xp.ones_like(qp.goal.objective_unit)
        self._further = qp.options.wants_exact
        self._system = system or SaddleSystem(qp)
        self._mu, self._fall, self._failed_series = math.inf, 0.0, 0  # the fall is mu's, in the last step
        self._steps_at_first_mu = qp.options.tuning.steps_at_first_mu if qp.options.tuning.first_mu else 0

    def start(self, margin: float, given: Start | None = None) -> None:
        self.point = warm_start(self.qp, given) if given else cold_start(self.qp, self._system, margin)
        # Iterates whose complementarity fell clearly from one to the next, the last two of them.
        self._earlier: Iterate | None = None
        self._latest = self.point
        self._latest_mu = self._mu_when_polished = self._mu = math.inf

    def remember(self, mu: float) -> None:
        self._fall, self._mu = mu / self._mu if self._mu else 0.0, mu
        if _CLEAR_TREND * mu <= self._latest_mu:
            self._earlier = self._latest if self._latest_mu < math.inf else None
            self._latest = self.point
            self._latest_mu = mu

    def has_a_new_trend(self) -> bool:
        """Whether the active set might be guessed better than it last was."""
        return self._latest_mu < self._mu_when_polished

    def polished(self) -> Report | None:
        qp = self.qp
        self._mu_when_polished = self._latest_mu
        if self._earlier is None:
            side = guess_from_sizes(qp.backend, qp.terms, self.point)
        else:
            side = guess_from_trend(qp.backend, qp.terms, self.point, self._earlier)
        return best_face(qp, self._system, self.point.u, side)

    def linearize(self) -> Signs[Scalar]:
        """Set up the next step's system."""
        qp = self.qp
        self.sums = qp.sums(self.point.u)
        self.multipliers, signs, self._residual, self._linear, self._predictor = newton.linearize(
            qp.backend, qp.terms, self.allowed_gap, self.point, self.sums
        )
        return signs

    def measure(self) -> Measures[Scalar]:
        """Measure the point that was last linearized."""
        measures = self.qp.assess(self.point.u, self.multipliers, self.sums).measures
        self.allowed_gap = _FURTHER * measures.allowed_gap if self._further else measures.allowed_gap
        return measures

    @property
    def mu(self) -> Scalar:
        return self._residual.mu

    def step(self) -> None:
        """Move on from the point that was last linearized."""
        backend, terms, point, residual = self.qp.backend, self.qp.terms, self.point, self._residual
        self._system.factorize(self._linear.diagonal, self._linear.balance)
        # The predictor only steers the corrector, so it is taken on trust while the factors are proving accurate.
        du = self._system.solve_roughly(self._predictor.rhs, self._linear.weights)
        predictor, lengths = newton.expand(backend, terms, point, residual, self._predictor, du)
        aim, target = newton.mehrotra(backend, terms, point, self._aiming(), predictor, lengths)
        step, lengths = self._direction(aim)

        correctors = min(int(self._system.refined_solves_per_factorization), _MOST_CORRECTORS)
        achieved = backend.read(*lengths) if correctors else []
        for _ in range(correctors):
            if min(achieved) >= _LONG_STEP:
                break
            aim = newton.gondzio(backend, terms, point, residual, aim, step, lengths, target)
            new_step, new_lengths = self._direction(aim)
            before, achieved = achieved, backend.read(*new_lengths)
            if not math.prod(achieved) >= _WORTHWHILE * math.prod(before):
                break
            step, lengths = new_step, new_lengths
        self.point = newton.advance(backend, terms, point, step, lengths)
        if self._steps_at_first_mu:
            self._steps_at_first_mu -= 1
        elif self._may_extrapolate(lengths):
            self._extrapolate(point)

    def _aiming(self) -> Residual:
        """The residual, but with the user's mu as the only target while that holds."""
        first_mu, residual = self.qp.options.tuning.first_mu, self._residual
        if not (self._steps_at_first_mu and first_mu):
            return residual
        return residual._replace(mu=0 * residual.mu, mu_floor=0 * residual.mu + first_mu / self.qp.units.objective)

    def _may_extrapolate(self, lengths: Lengths) -> bool:
        tuning = self.qp.options.tuning
        if not 0 < self._mu < math.inf:  # a batch has no one mu
            return False
        if tuning.extrapolate_below is not None:
            return self._mu <= tuning.extrapolate_below
        is_cheap = self._system.refined_solves_per_factorization >= _SERIES_PAYS * tuning.series_order
        is_promising = 0 < self._fall <= _FAST_FALL and self._failed_series < _MOST_FAILED_SERIES
        return is_cheap and is_promising and min(self.qp.backend.read(*lengths)) >= _FULL_STEP

    def _extrapolate(self, start: Iterate) -> None:
        """Move to a point on the series from the start, if one is clearly further on than the step just taken."""
        qp, order, puiseux = self.qp, self.qp.options.tuning.series_order, self.qp.options.tuning.puiseux
        products = (
            total(qp.backend.xp, point.s_l * point.z_l + point.s_u * point.z_u) for point in (start, self.point)
        )
        before, after, floor = qp.backend.read(*products, self._residual.mu_floor)
        solve = partial(self._system.solve, weights=self._linear.weights)
        series = extrapolation.series(qp, start, self._residual, solve, order, puiseux=puiseux)
        further = extrapolation.furthest(qp, series, min(after / before, 1.0), floor / self._mu, puiseux=puiseux)
        self.point = further or self.point
        self._failed_series += further is None

    def _direction(self, aim: Aim) -> tuple[Iterate, Lengths]:
        du = self._system.solve(aim.rhs, self._linear.weights)
        return newton.expand(self.qp.backend, self.qp.terms, self.point, self._residual, aim, du)


def interior_point(qp: DeviceQP, start: Start | None) -> Reports:
    return _runs(qp, start, sparing=not qp.options.just_feasible)


def every_iterate(qp: DeviceQP, start: Start | None) -> Iterator[Report]:
    """The method with a report on each point, for another method that watches it."""
    return cast("Iterator[Report]", _runs(qp, start, sparing=False))


def _runs(qp: DeviceQP, start: Start | None, *, sparing: bool) -> Reports:
    system = SaddleSystem(qp)
    method = InteriorPoint(qp, system)
    if start:
        method.start(_MARGINS[0], start)
        yield from _with_polish(method, sparing)
    for margin in _MARGINS:
        if method.at_floor:
            return
        method.start(margin)
        yield from _with_polish(method, sparing)
        system.try_harder()


def _with_polish(method: InteriorPoint, sparing: bool) -> Reports:
    """Run the method, and finish it by solves on the active set where those are wanted, or are the shorter way."""
    qp, options = method.qp, method.qp.options
    if not options.may_polish:
        yield from iterate(method, sparing=sparing)
        return
    finish = _Finish(qp)
    for report in iterate(method, sparing=sparing):
        if isinstance(report, Tick) or report.will_do(options):
            yield report
            continue
        yield report._replace(converged=False) if report.converged else report
        finish.consider(report)
        if _is_near(report) and method.has_a_new_trend():
            finish.consider(method.polished())
        if finish.is_due():
            yield from finish.offer()
    last_try = method.polished()
    finish.consider(last_try)
    if last_try and not last_try.converged:
        yield last_try
    yield from finish.offer()


class _Finish:
    """Holds the best point that passes, while a little more work may yet give the exact answer."""

    def __init__(self, qp: DeviceQP) -> None:
        self._qp = qp
        self._best: Report | None = None
        self._deadline = math.inf  # in factorisations

    def consider(self, report: Report | None) -> None:
        if report and report.converged and (self._best is None or report.is_better_than(self._best)):
            self._best = report
            spare = _EXTRA_IF_SMALL if self._qp.size <= _SMALL else _EXTRA_IF_LARGE
            self._deadline = min(self._deadline, self._qp.ledger.counts["factorize"] + spare)

    def is_due(self) -> bool:
        if self._best is None:
            return False
        return self._best.will_do(self._qp.options) or self._qp.ledger.counts["factorize"] >= self._deadline

    def offer(self) -> Iterator[Report]:
        best, self._best = self._best, None
        if best:
            yield best._replace(steps=0, farkas=None, needs_diagnosis=False)


def _is_near(report: Report) -> bool:
    """Whether the active set should be clear: the residuals pass, or are near rounding without passing."""
    return report.residual_error <= 1 or report.relative <= _NEAR_ROUNDING


def iterate(method: InteriorPoint, *, sparing: bool = False) -> Reports:
    """Run until progress stops. If `sparing`, a point that is plainly far from passing is not measured."""
    qp, read, progress = method.qp, method.qp.backend.read_groups, _Progress()
    steps = unmeasured = 0
    allowed_gap, is_far = math.inf, False
    while progress.idle < _PATIENCE:
        there = method.linearize(), (method.mu,)
        signs, (complementarity,), *measured = read(there if is_far else (*there, method.measure()))
        suspicious = min(signs.farkas, signs.descent) < SUSPICIOUS
        method.remember(complementarity)
        if is_far and not suspicious and math.isfinite(signs.spare_mu):
            yield Tick(1, point=partial(report_on, qp, method.point.u, method.multipliers, 1, method.sums))
            error, unmeasured = math.inf, unmeasured + 1
        else:
            (measures,) = measured or read((method.measure(),))
            if not math.isfinite(measures.error + signs.spare_mu):
                return
            if progress.stuck == _STUCK and measures.primal_error > 1:
                suspicious |= measures.gap > _SWOLLEN * (abs(measures.objective) + qp.natural.objective)
            yield Report(
                x=method.point.u,
                multipliers=method.multipliers,
                estimate=measures,
                converged=measures.error <= 1,
                farkas=method.multipliers if suspicious else None,
                needs_diagnosis=suspicious,
                steps=steps,
            )
            error, allowed_gap, unmeasured = measures.error, measures.allowed_gap, 0
        steps = 1
        progress.note(error, signs)
        goes_well = not progress.idle and progress.stuck != _STUCK
        is_far = sparing and goes_well and unmeasured < _MOST_UNMEASURED and signs.products > _FAR * allowed_gap
        method.step()
    method.at_floor = progress.least_mu <= _FLOOR_REACHED / _PROGRESS


class _Progress:
    """`idle` counts the iterations since any measure fell, and `stuck` those since the infeasibility did."""

    def __init__(self) -> None:
        self.idle = self.stuck = 0
        self._least_error = self._least_infeasibility = self.least_mu = math.inf

    def note(self, error: float, signs: Signs[float]) -> None:
        self.idle += _HASTE if signs.spare_mu < _FLOOR_REACHED else 1
        self.stuck += 1
        mu = max(signs.spare_mu, _FLOOR_REACHED)
        if error < _PROGRESS * self._least_error:
            self._least_error, self.idle = error, 0
        if signs.infeasibility < _PROGRESS * self._least_infeasibility:
            self._least_infeasibility, self.idle, self.stuck = signs.infeasibility, 0, 0
        if mu < _PROGRESS * self.least_mu:
            self.least_mu, self.idle = mu, 0
