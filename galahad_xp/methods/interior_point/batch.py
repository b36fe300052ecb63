"""The interior-point method on a batch: the same steps, with finished members dropped."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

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


def _method(qp: Any) -> InteriorPoint:
    return InteriorPoint(qp, SaddleSystem(qp, forms=[lambda: StackedSchur(qp)]))


def interior_point_batch(qp: StackedQP, most_iterations: int | None) -> Iterator[Finished]:
    """Members that converge, each time that they improve. One that stalls or seems to have no solution never comes."""
    backend, xp, method = qp.backend, qp.backend.xp, _method(qp)
    method.start(1.0)
    places = xp.arange(qp.terms.g.shape[0], device=backend.device)
    best, passes = backend.full(places.shape, math.inf), backend.full(places.shape, 0.0)
    for iteration in range(
        1 + (_MOST_ITERATIONS if most_iterations is None else min(most_iterations, _MOST_ITERATIONS))
    ):
        estimate, signs = method.measure()
        error, evidence = estimate.error[:, 0], xp.minimum(signs.farkas, signs.descent)[:, 0]
        (improved,) = xp.nonzero(error < xp.minimum(best, 1.0))
        if improved.shape[0]:
            members, u, multipliers = (
                xp.take(part, improved, axis=0) for part in (places, method.point.u, method.multipliers)
            )
            yield Finished(members, u, multipliers, iteration)
        best = xp.minimum(best, error)
        passes = xp.where(best < 1, passes + 1, passes)
        (going,) = xp.nonzero(
            (error > _TIGHTER) & (error < math.inf) & (passes <= _EXTRA_STEPS) & (evidence > SUSPICIOUS)
        )
        if not going.shape[0]:
            return
        qp.ledger.check_time()
        method.step()
        if going.shape[0] < places.shape[0]:
            qp, point = qp.subset(going), members_of(xp, method.point, going)
            method = _method(qp)
            method.point = point
            places, best, passes = (xp.take(part, going) for part in (places, best, passes))
