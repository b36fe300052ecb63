"""Crossover: an interior method, and then the working-set method from the terms that it predicts to be active.

    minimise g'x + x'Hx/2   subject to   lower <= (x, Ax) <= upper,   for any symmetric H

An interior point only nears its bounds, and the working-set method puts it on them. This is the scheme of GALAHAD's
QPC package.
"""

from __future__ import annotations

import contextlib
from collections.abc import Generator

from ..backends.device_qp import DeviceQP, Start
from ..linalg.errors import FactorizationError
from .active_set.method import active_set
from .interior_point.method import every_iterate
from .report import Report, Reports, report_on
from .trust_region.method import trust_region


def crossover(qp: DeviceQP, start: Start | None) -> Reports:
    """Of two solutions to a convex problem, the more accurate is offered first."""
    interior = yield from _interior_phase(qp, start)
    for report in active_set(qp, start if interior is None else _predicted(qp, interior)):
        qp.ledger.counts["active_set"] += report.steps
        if report.converged and qp.convex and interior and interior.converged:
            u = qp.backend.xp.where(qp.terms.row > 0, -report.multipliers, report.x)
            if interior.error < report_on(qp, u, report.multipliers, steps=0).error:
                yield interior._replace(steps=0)
        yield report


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
