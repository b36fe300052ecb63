"""Starting points: the user's, and seeded ones for a non-convex problem."""

from __future__ import annotations

import numpy as np

from ..backends.device_qp import Start
from ..model.arrays import as_vector, refuse_entries
from ..model.problem import QP, Problem
from ..model.result import Result
from ..model.types import Vector
from ..model.units import Units

# One start in this many is drawn afresh. The others keep the best point so far, but for a share of
# its variables, between these two, which go to the far side of their range.
_FRESH_EVERY, _MOVED = 3, (0.1, 0.5)


def given_start(start: object, qp: QP | Problem) -> Start | None:
    if start is None or isinstance(start, Start):
        return start

    def checked(name: str, value: object, size: int) -> Vector:
        vector = as_vector(name, value, size, scalar_fills=True)
        refuse_entries(name, vector, np.isinf(vector), "it must be finite")
        return vector

    if not isinstance(start, Result):
        return Start(checked("start", start, qp.n))
    return Start(
        x=checked("start.x", start.x, qp.n),
        multipliers=np.concatenate([checked("start.z", start.z, qp.n), checked("start.y", start.y, qp.m)]),
        sides=np.concatenate(
            [checked("start.x_stat", start.x_stat, qp.n), checked("start.c_stat", start.c_stat, qp.m)]
        ),
    )


def seeded_start(qp: QP, units: Units, best: Vector, seed: int, number: int) -> Start:
    """Uniform between the bounds; where one is missing, within a natural unit and the best point's size."""
    rng, n = np.random.default_rng([seed, number]), qp.n
    radius = units.terms[:n] + np.abs(best)
    lower = np.where(np.isfinite(qp.lower[:n]), qp.lower[:n], best - radius)
    upper = np.where(np.isfinite(qp.upper[:n]), qp.upper[:n], best + radius)
    if number % _FRESH_EVERY == 1:
        return Start(lower + rng.random(n) * (upper - lower))
    return Start(np.where(rng.random(n) < rng.uniform(*_MOVED), lower + upper - best, best))
