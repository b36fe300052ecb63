"""Sifting, for a convex problem with far more variables than rows, most of which end on a bound.

    minimise g'x + x'Hx/2   subject to   lower <= (x, Ax) <= upper,   with x_j held at a bound for most j

The interior-point method solves for the few variables that are not held. Those whose multipliers then have the wrong
sign join in, until none does.

Bixby, Gregory, Lustig, Marsten and Shanno, "Very large-scale linear programming: a case study in combining interior
point and simplex methods", Operations Research 40, 1992.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Generator

from ..backends.device_qp import DeviceQP, Start
from ..linalg.errors import FactorizationError
from ..model.arrays import largest
from ..model.problem import Point
from ..transforms.sieve import PER_ROW, Sieve
from .interior_point.method import every_iterate
from .report import Report, Reports, Tick

# With fewer variables than this, a few rounds cost as much as the whole problem does.
_FEWEST = 20_000
# These limit what is lost on a problem that does not suit: the rounds, and the share of the variables
# that they may hold between them.
_MOST_ROUNDS, _BUDGET = 12, 0.2
# A solution that moves more than this share of the variables that it was offered is not a sparse one.
_SPARSE = 0.7
# Each round factorises for all the rows, so m^3 may be at most this many times the entries, which makes that cheap.
_FLOPS_PER_ENTRY = 2000


def suits(qp: DeviceQP) -> bool:
    wide = qp.n >= _FEWEST and 0 < _MOST_ROUNDS * PER_ROW * qp.m <= qp.n
    return wide and qp.m**3 <= _FLOPS_PER_ENTRY * (qp.A.nnz + qp.n)


def sifting(qp: DeviceQP, start: Start | None) -> Reports:
    """It ends early if the solution is not sparse, or if there may be none."""
    y = None if start is None or start.multipliers is None else start.multipliers[qp.n :]
    sieve = Sieve(qp.host, y, qp.options.seed)
    spent = 0
    with contextlib.suppress(FactorizationError):
        for _ in range(_MOST_ROUNDS):
            spent += int(sieve.working.sum())
            if spent > _BUDGET * qp.n:
                return
            worth_another = yield from _round(qp, sieve)
            if not worth_another:
                return


def _round(whole: DeviceQP, sieve: Sieve) -> Generator[Report | Tick, None, bool]:
    """Solve for the working variables, and return whether another round is worth while."""
    n, upload = whole.n, whole.backend.upload
    form = sieve.part()
    if form.shortfall.any():
        return sieve.admit_for_rows(form.shortfall)
    part = whole.part(form.qp, form.kept)
    held_objective = (form.qp.f - whole.host.f) * whole.units.objective

    for report in every_iterate(part, None):
        assert report.estimate is not None
        estimate = report.estimate._replace(objective=report.estimate.objective + held_objective)
        if not report.wants_verdict:
            yield Tick(report.steps, estimate)
            continue
        found = Point(whole.backend.download(report.x)[: part.n], whole.backend.download(report.multipliers))
        x, multipliers = form.restore(found)
        if not report.converged:  # the part's Farkas vector shows which variables would make it feasible
            multipliers = form.restore(found, homogeneous=True).multipliers
        z = multipliers[:n].copy()
        misplaced = sieve.misplaced(z)
        multipliers[misplaced] = 0.0
        dual = largest(z[misplaced] * whole.units.objective / whole.units.terms[misplaced])
        estimate = estimate._replace(dual=max(estimate.dual, dual), error=math.inf if dual else estimate.error)
        on_device = upload(multipliers)
        farkas = None if misplaced.size or report.converged else on_device
        # Wrong signs that are within the tolerance do not keep the point from passing.
        yield Report(upload(x), on_device, estimate, converged=report.converged, farkas=farkas, steps=report.steps)
        if misplaced.size:
            is_sparse = not report.converged or sieve.share_moved(x, z) <= _SPARSE
            return is_sparse and sieve.admit(z)
        if not report.converged:
            return False
    return False
