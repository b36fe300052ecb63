"""The interior-point method on a batch: the same steps and the same finish, with finished members dropped."""

from __future__ import annotations

import math

from ...backends.sparse_stacks import Stacked
from ...backends.stacks import members_of
from ..faces_batch import Finished, solve_on_faces, with_system
from ..polish import MOST_GUESSES
from .indicators import guess_from_trend
from .method import SUSPICIOUS, InteriorPoint

_MOST_ITERATIONS = 60
# A member's active set is guessed at this many of its iterates, from the first whose residuals pass.
_MOST_POLISHES = 3


def interior_point_batch(qp: Stacked) -> Finished:
    """A member that stalls, or seems to have no solution, is given up."""
    backend, xp, limit = qp.backend, qp.backend.xp, qp.options.max_iter
    count = qp.terms.g.shape[0]
    best = Finished.none_yet(qp)
    places = xp.arange(count, device=backend.device)
    polishes = backend.full(count, 0.0)
    method = InteriorPoint(*with_system(qp))
    method.start(1.0)
    earlier = method.point
    for iteration in range(1 + (_MOST_ITERATIONS if limit is None else min(limit, _MOST_ITERATIONS))):
        signs = method.linearize()
        measures = method.measure()
        best.keep(qp, places, method.point.u, method.multipliers, measures, iteration)
        near = (measures.residual_error[:, 0] <= 1) & (xp.take(best.shortfall, places) > 1)
        if xp.any(near):
            side = guess_from_trend(backend, qp.terms, method.point, earlier)
            solve_on_faces(qp, best, places, near, method.point.u, side, [iteration] * MOST_GUESSES)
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
            whole, method = method, InteriorPoint(*with_system(qp))
            method.point = members_of(xp, whole.point, going)
            method.allowed_gap = xp.take(whole.allowed_gap, going, axis=0)
            earlier = members_of(xp, earlier, going)
            places, polishes = xp.take(places, going), xp.take(polishes, going)
    return best
