"""Crossover: an interior method, and then the working-set method from the terms that it predicts to be active.

    minimise g'x + x'Hx/2   subject to   lower <= (x, Ax) <= upper,   for any symmetric H

An interior point only nears its bounds, and the working-set method puts it on them. This is the scheme of GALAHAD's
QPC package. A linear program goes on to a vertex, if it has one.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Generator

from ..backends.device_qp import DeviceQP, Start
from ..linalg.errors import FactorizationError
from .active_set.method import active_set
from .interior_point.method import every_iterate
from .report import Report, Reports, Tick, report_on
from .trust_region.method import trust_region

# A multiplier below this share of the largest is rounding, and holds no term on its bound.
_ROUNDING = 1e-11


def crossover(qp: DeviceQP, start: Start | None) -> Reports:
    """Of two solutions to a convex quadratic problem, the more accurate is offered first."""
    interior = yield from _interior_phase(qp, start)
    has_converged = interior is not None and interior.converged
    reports = active_set(qp, start if interior is None else _predicted(qp, interior))
    for report in itertools.islice(reports, qp.options.tuning.most_crossover_steps):
        qp.ledger.counts["active_set"] += report.steps
        if report.converged and not qp.H.nnz and qp.host.penalty is None:
            yield from _at_a_vertex(qp, report)
        if report.converged and qp.convex and interior and has_converged:
            u = qp.backend.xp.where(qp.terms.row > 0, -report.multipliers, report.x)
            if interior.error < report_on(qp, u, report.multipliers, steps=0).error:
                yield interior._replace(steps=0)
        yield report
    if interior and has_converged:
        yield interior._replace(steps=0)


def _interior_phase(qp: DeviceQP, start: Start | None) -> Generator[Report, None, Report | None]:
    """Returns the first point that converges, or failing that the best. Neither is offered yet."""
    best = None
    with contextlib.suppress(FactorizationError):
        for report in (every_iterate if qp.convex else trust_region)(qp, start):
            yield report._replace(converged=False)
            if report.converged:
                return report
            if best is None or report.error <= best.error:
                best = report
    return best


def _predicted(qp: DeviceQP, report: Report) -> Start:
    download = qp.backend.download
    sides = qp.assess(report.x, report.multipliers).sides
    return Start(download(report.x)[: qp.n], download(report.multipliers), download(sides))


def _at_a_vertex(qp: DeviceQP, solution: Report) -> Reports:
    """Minimise a random objective over the solutions. It pushes each term towards a bound, so it has a minimum."""
    host, download = qp.host, qp.backend.download
    x, multipliers, sides = _predicted(qp, solution)
    assert multipliers is not None
    held = abs(multipliers) > _ROUNDING * abs(multipliers).max()
    if held.sum() >= qp.n:
        return
    lower, upper = host.lower.copy(), host.upper.copy()
    upper[held & (multipliers > 0)] = lower[held & (multipliers > 0)]
    lower[held & (multipliers < 0)] = upper[held & (multipliers < 0)]
    has_lower, has_upper = lower > -math.inf, upper < math.inf
    pushes = (1 + download(qp.backend.random(qp.size, qp.options.seed))) * (1.0 * has_lower - (has_upper & ~has_lower))
    face = qp.with_data(g=pushes[: qp.n] + host.A.T @ pushes[qp.n :], lower=lower, upper=upper)
    with contextlib.suppress(FactorizationError):
        for report in active_set(face, Start(x, None, sides)):
            left = qp.ledger.iterations_left()
            if left is not None and report.steps + solution.steps > left:
                return  # the solution in hand is not to be lost
            yield Tick(report.steps)
            if report.converged:
                yield solution._replace(x=report.x)
                return
