"""Primal-dual active-set steps on a batch: from an earlier answer, or to finish the interior-point method."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple, cast

from ..backends.device_qp import DeviceQP, Measures
from ..backends.fusion import Scalar, Vec
from ..backends.sparse_stacks import SparseStackedQP, Stacked
from ..linalg.saddle import SaddleSystem
from ..linalg.stacked import StackedSchur
from ..model.types import Array, Mask
from .face import step_on_face
from .polish import MOST_GUESSES
from .primal_dual_active_set import possible_face


class Finished(NamedTuple):
    """Each member's best point. `iterations` is -1 for one that found none that passes."""

    u: Vec
    multipliers: Vec
    iterations: Array
    shortfall: Array  # in multiples of what is wanted: the exact answer, or the tolerance

    @classmethod
    def none_yet(cls, qp: Stacked) -> Finished:
        full, shape = qp.backend.full, qp.terms.g.shape
        return cls(full(shape, 0.0), full(shape, 0.0), full(shape[0], -1.0), full(shape[0], math.inf))

    def keep(
        self, qp: Stacked, places: Array, u: Vec, multipliers: Vec, measures: Measures[Scalar], iteration: int
    ) -> None:
        """Keep each point that passes, and is its member's best."""
        backend, xp = qp.backend, qp.backend.xp
        shortfall = (measures.inexactness if qp.options.wants_exact else measures.error)[:, 0]
        (better,) = xp.nonzero((measures.error[:, 0] <= 1) & (shortfall < xp.take(self.shortfall, places)))
        if better.shape[0]:
            members = xp.take(places, better)
            backend.put(self.u, members, xp.take(u, better, axis=0))
            backend.put(self.multipliers, members, xp.take(multipliers, better, axis=0))
            backend.put(self.shortfall, members, xp.take(shortfall, better))
            backend.put(self.iterations, members, backend.full(members.shape, iteration))


def with_system(stacked: Stacked) -> tuple[DeviceQP, SaddleSystem]:
    qp = cast("DeviceQP", stacked)  # the methods use only what the two have in common
    form = stacked if isinstance(stacked, SparseStackedQP) else StackedSchur(stacked)
    return qp, SaddleSystem(qp, forms=[lambda: form])


def primal_dual_active_set_batch(qp: Stacked, u: Vec, side: Vec) -> Finished:
    """Each face counts as an iteration."""
    xp, best = qp.backend.xp, Finished.none_yet(qp)
    places = xp.arange(u.shape[0], device=qp.backend.device)
    side, _ = possible_face(qp.backend, qp.terms, side)
    solve_on_faces(qp, best, places, places >= 0, u, side, range(1, MOST_GUESSES + 1))
    return best


def solve_on_faces(
    qp: Stacked, best: Finished, places: Array, wanted: Mask, u: Vec, side: Vec, iterations: Iterable[int]
) -> None:
    """Solve on the wanted members' faces, and correct the guess for as long as a member needs that and closes in.

    There is a guess for each of the `iterations`, which is what a member that it finishes is said to have taken.
    """
    xp = qp.backend.xp
    fewest_changes = qp.backend.full(places.shape, math.inf)
    for iteration in iterations:
        (chosen,) = xp.nonzero(wanted)
        if not chosen.shape[0]:
            return
        qp = qp.subset(chosen)
        places, u, side, fewest_changes = (xp.take(part, chosen, axis=0) for part in (places, u, side, fewest_changes))
        step = step_on_face(*with_system(qp), u, side)
        measures = qp.assess(step.offered_u, step.offered_multipliers).measures
        best.keep(qp, places, step.offered_u, step.offered_multipliers, measures, iteration)
        changes = step.changes[:, 0]
        wanted = (xp.take(best.shortfall, places) > 1) & (changes <= fewest_changes)
        fewest_changes = xp.where(changes > 0, changes, fewest_changes)
        # A face that seems right is solved again from its own solution.
        u, side = xp.where(step.changes == 0, step.u, u), step.side
