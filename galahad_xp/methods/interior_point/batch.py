"""The interior-point method on a batch: the same steps, with finished members dropped."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple, cast

from ...backends.device_qp import DeviceQP
from ...backends.fusion import Vec
from ...backends.stacks import StackedQP, members_of
from ...linalg.saddle import SaddleSystem
from ...linalg.stacked import StackedSchur
from ...model.types import Array
from .method import SUSPICIOUS, InteriorPoint

# With no polishing to follow, a member goes on to this share of the tolerance, or for this many steps past it.
_TIGHTER, _EXTRA_STEPS = 1e-3, 2
_MOST_ITERATIONS = 60


class Finished(NamedTuple):
    members: Array  # their places in the batch
    u: Vec
    multipliers: Vec
    iterations: int


def _method(stacked: StackedQP) -> InteriorPoint:
    qp = cast("DeviceQP", stacked)  # the method uses only what the two have in common
    return InteriorPoint(qp, SaddleSystem(qp, forms=[lambda: StackedSchur(stacked)]))


def interior_point_batch(qp: StackedQP) -> Iterator[Finished]:
    """Members that converge, each time that they improve. One that stalls or seems to have no solution never comes."""
    backend, xp, limit = qp.backend, qp.backend.xp, qp.options.max_iter
    method = _method(qp)
    method.start(1.0)
    places = xp.arange(qp.terms.g.shape[0], device=backend.device)
    least_error = backend.full(places.shape, math.inf)
    passes = backend.full(places.shape, 0.0)  # the iterations since each first passed
    most_iterations = _MOST_ITERATIONS if limit is None else min(limit, _MOST_ITERATIONS)
    for iteration in range(most_iterations + 1):
        measures, signs = method.measure()
        error = measures.error[:, 0]
        (improved,) = xp.nonzero(error < xp.minimum(least_error, 1.0))
        if improved.shape[0]:
            u = xp.take(method.point.u, improved, axis=0)
            yield Finished(xp.take(places, improved), u, xp.take(method.multipliers, improved, axis=0), iteration)
        least_error = xp.minimum(least_error, error)
        passes = xp.where(least_error < 1, passes + 1, passes)

        hopeful = (error < math.inf) & (xp.minimum(signs.farkas, signs.descent)[:, 0] > SUSPICIOUS)
        (going,) = xp.nonzero(hopeful & (error > _TIGHTER) & (passes <= _EXTRA_STEPS))
        if not going.shape[0]:
            return
        qp.ledger.check_time()
        method.step()
        if going.shape[0] < places.shape[0]:
            qp = qp.subset(going)
            whole, method = method, _method(qp)
            method.point = members_of(xp, whole.point, going)
            method.allowed_gap = xp.take(whole.allowed_gap, going, axis=0)
            places, least_error, passes = (xp.take(part, going) for part in (places, least_error, passes))
