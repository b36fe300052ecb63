"""Find out whether a problem has a solution at all, by linear programs that always have one themselves.

`transforms/auxiliary.py` states the programs, and the interior-point method solves them. By Farkas's lemma, the
multipliers of the least violation prove infeasibility if that violation is positive.
"""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Generator, Iterator

from ..backends.device_qp import DeviceQP, Start
from ..linalg.errors import FactorizationError
from ..model.options import Options
from ..model.problem import QP, Point
from ..model.types import Vector
from ..transforms import auxiliary
from ..transforms.standard import StandardForm
from .interior_point.method import every_iterate
from .report import Report, Reports, Tick

# Solved this tightly, a linear program leaves the refinement of its certificate little to do.
_TIGHT = Options(tol_rel=1e-12, tol_abs=1e-13, polish=False)
_SHARP = Options(tol_rel=1e-11, tol_abs=1e-12, polish=True)
# Narrowing a conflict gets as many iterations as proving it took, but at least this many.
_LEAST_NARROWING = 40
# An unfinished solution may already give a certificate. One is tried each time the relative gap falls by this factor.
_GAP_FACTOR = 1e-4


def least_violation(qp: DeviceQP, _start: Start | None) -> Reports:
    """Offer a feasible point, or a Farkas vector."""
    for found in _solve(qp, auxiliary.least_violation(qp.host), _TIGHT):
        if isinstance(found, Tick):
            yield found
        else:
            yield _with_farkas(qp, found.x[: qp.n], found.multipliers[found.x.size :])


def smallest_conflict(qp: DeviceQP, start: Start | None) -> Reports:
    """Offer a Farkas vector on few rows: the multipliers of the least largest violation."""
    assert start is not None
    most_iterations = max(qp.ledger.iterations, _LEAST_NARROWING)
    solution = yield from _last(_solve(qp, auxiliary.least_largest_violation(qp.host), _SHARP, most_iterations))
    y = solution.multipliers[qp.n + 1 :].reshape(2, qp.m).sum(axis=0)
    yield _with_farkas(qp, start.x, y)


def steepest_ray(qp: DeviceQP, start: Start | None) -> Reports:
    """Offer, from a feasible start, the flat direction that meets no bound and lowers the objective most."""
    return _with_ray(qp, start, auxiliary.steepest_ray(qp.host))


def line_in_region(qp: DeviceQP, start: Start | None) -> Reports:
    """Offer a direction that changes no bounded term."""
    return _with_ray(qp, start, auxiliary.line(qp.host))


def widening_ray(qp: DeviceQP, start: Start | None) -> Reports:
    """Offer a direction that meets no bound, and moves away from some."""
    return _with_ray(qp, start, auxiliary.widening_ray(qp.host))


def _with_farkas(qp: DeviceQP, x: Vector, y: Vector) -> Report:
    farkas = qp.backend.upload(auxiliary.stacked_farkas(qp.host, y))
    return Report(qp.stacked(x), qp.backend.full(qp.size, 0.0), farkas=farkas, steps=0)


def _with_ray(qp: DeviceQP, start: Start | None, program: QP) -> Reports:
    assert start is not None
    solution = yield from _last(_solve(qp, program, _TIGHT))
    yield Report(qp.stacked(start.x), qp.backend.full(qp.size, 0.0), ray=qp.stacked(solution.x[: qp.n]), steps=0)


def _last(progress: Iterator[Tick | Point]) -> Generator[Tick, None, Point]:
    """Pass the ticks on, and return the last point."""
    for found in progress:
        if isinstance(found, Tick):
            yield found
        else:
            point = found
    return point


def _solve(qp: DeviceQP, program: QP, options: Options, most_iterations: int | None = None) -> Iterator[Tick | Point]:
    """The ticks of the interior-point method, a point each time that its gap has closed much further, and its best."""
    form = StandardForm(program)
    if not form.qp.n:
        yield form.restore(auxiliary.origin(form.qp))
        return
    inner = qp.auxiliary(form.qp, options)

    def restored(report: Report) -> Point:
        download = qp.backend.download
        return form.restore(Point(download(report.x)[: inner.n], download(report.multipliers)))

    best = None
    wanted_gap = _GAP_FACTOR
    with contextlib.suppress(FactorizationError):
        for report in itertools.islice(every_iterate(inner, None), most_iterations):
            yield Tick(report.steps)
            if best is None or report.error <= best.error or report.converged:
                best = report
            if report.converged:
                break
            if report.estimate and report.estimate.gap < wanted_gap * abs(report.estimate.objective):
                wanted_gap *= _GAP_FACTOR
                yield restored(report)
    yield form.restore(auxiliary.origin(form.qp)) if best is None else restored(best)
