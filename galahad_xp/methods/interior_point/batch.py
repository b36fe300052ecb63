"""The interior-point method on a batch: the same steps and the same finish, with finished members dropped."""

from __future__ import annotations

import math
from typing import NamedTuple, cast

from ...backends.device_qp import DeviceQP, Measures
from ...backends.fusion import Scalar, Vec
from ...backends.stacks import StackedQP, members_of
from ...linalg.saddle import SaddleSystem
from ...linalg.stacked import StackedSchur
from ...model.types import Array, Mask
from ..face import step_on_face
from ..polish import MOST_GUESSES
from .indicators import guess_from_trend
from .method import SUSPICIOUS, InteriorPoint

_MOST_ITERATIONS = 60
# A member's active set is guessed at this many of its iterates, from the first whose residuals pass.
_MOST_POLISHES = 3


class Finished(NamedTuple):
    """Each member's best point. `iterations` is -1 for one that found none that passes."""

    u: Vec
    multipliers: Vec
    iterations: Array
    shortfall: Array  # in multiples of what is wanted: the exact answer, or the tolerance


def interior_point_batch(qp: StackedQP) -> Finished:
    """A member that stalls, or seems to have no solution, is given up."""
    backend, xp, limit = qp.backend, qp.backend.xp, qp.options.max_iter
    shape = qp.terms.g.shape
    count = shape[0]
    best = Finished(
        backend.full(shape, 0.0), backend.full(shape, 0.0), backend.full(count, -1.0), backend.full(count, math.inf)
    )
    places = xp.arange(count, device=backend.device)
    polishes = backend.full(count, 0.0)
    method = InteriorPoint(*_with_system(qp))
    method.start(1.0)
    earlier = method.point
    for iteration in range(1 + (_MOST_ITERATIONS if limit is None else min(limit, _MOST_ITERATIONS))):
        measures, signs = method.measure()
        _keep(qp, best, places, method.point.u, method.multipliers, measures, iteration)
        near = (measures.residual_error[:, 0] <= 1) & (xp.take(best.shortfall, places) > 1)
        if xp.any(near):
            side = guess_from_trend(backend, qp.terms, method.point, earlier)
            _polish(qp, best, places, near, method.point.u, side, iteration)
            polishes = xp.where(near, polishes + 1, polishes)

        hopeful = (measures.error[:, 0] < math.inf) & (xp.minimum(signs.farkas, signs.descent)[:, 0] > SUSPICIOUS)
        (going,) = xp.nonzero(hopeful & (xp.take(best.shortfall, places) > 1) & (polishes < _MOST_POLISHES))
        if not going.shape[0]:
            break
        qp.ledger.check_time()
        earlier = method.point
        method.step()
        if going.shape[0] < places.shape[0]:
            qp = qp.subset(going)
            whole, method = method, InteriorPoint(*_with_system(qp))
            method.point = members_of(xp, whole.point, going)
            method.allowed_gap = xp.take(whole.allowed_gap, going, axis=0)
            earlier = members_of(xp, earlier, going)
            places, polishes = xp.take(places, going), xp.take(polishes, going)
    return best


def _with_system(stacked: StackedQP) -> tuple[DeviceQP, SaddleSystem]:
    qp = cast("DeviceQP", stacked)  # the methods use only what the two have in common
    return qp, SaddleSystem(qp, forms=[lambda: StackedSchur(stacked)])


def _polish(qp: StackedQP, best: Finished, places: Array, wanted: Mask, u: Vec, side: Vec, iteration: int) -> None:
    """Solve on the wanted members' faces, and correct the guess for as long as a member needs that."""
    xp = qp.backend.xp
    for _ in range(MOST_GUESSES):
        (chosen,) = xp.nonzero(wanted)
        if not chosen.shape[0]:
            return
        qp = qp.subset(chosen)
        places, u, side = (xp.take(part, chosen, axis=0) for part in (places, u, side))
        step = step_on_face(*_with_system(qp), u, side)
        measures = qp.assess(step.offered_u, step.offered_multipliers).measures
        _keep(qp, best, places, step.offered_u, step.offered_multipliers, measures, iteration)
        wanted = xp.take(best.shortfall, places) > 1
        # A face that seems right is solved again from its own solution.
        u, side = xp.where(step.changes == 0, step.u, u), step.side


def _keep(
    qp: StackedQP, best: Finished, places: Array, u: Vec, multipliers: Vec, measures: Measures[Scalar], iteration: int
) -> None:
    """Keep each point that passes, and is its member's best."""
    backend, xp = qp.backend, qp.backend.xp
    shortfall = (measures.inexactness if qp.options.wants_exact else measures.error)[:, 0]
    (better,) = xp.nonzero((measures.error[:, 0] <= 1) & (shortfall < xp.take(best.shortfall, places)))
    if better.shape[0]:
        members = xp.take(places, better)
        backend.put(best.u, members, xp.take(u, better, axis=0))
        backend.put(best.multipliers, members, xp.take(multipliers, better, axis=0))
        backend.put(best.shortfall, members, xp.take(shortfall, better))
        backend.put(best.iterations, members, backend.full(members.shape, iteration))
