"""Starting points: the user's, and seeded ones for a non-convex problem."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..backends.device_qp import Start
from ..model.arrays import as_vector, refuse_entries
from ..model.optimality import Units
from ..model.problem import QP, Problem
from ..model.result import Result
from ..model.types import Vector

# One start in this many is drawn afresh. The others keep the best point so far, but for a share of
# its variables, between these two, which go to the far side of their range.
_FRESH_EVERY, _MOVED = 3, (0.1, 0.5)


def given_start(start: Any, qp: QP | Problem) -> Start | None:
    if start is None or isinstance(start, Start):
        return start

    def checked(name: str, value: Any, size: int) -> Vector:
        vector = as_vector(name, value, size, scalar_fills=True)
        refuse_entries(name, vector, np.isinf(vector), "it must be finite")
        return vector

    if not isinstance(start, Result):
        return Start(checked("start", start, qp.n))
    fields = {"x": qp.n, "z": qp.n, "y": qp.m, "x_stat": qp.n, "c_stat": qp.m}
    x, *rest = (checked(f"start.{name}", getattr(start, name), size) for name, size in fields.items())
    return Start(x, np.concatenate(rest[:2]), np.concatenate(rest[2:]))


def seeded_start(qp: QP, units: Units, best: Vector, seed: int, number: int) -> Start:
    """Uniform between the bounds; where one is missing, within a natural unit and the best point's size."""
    rng, n = np.random.default_rng([seed, number]), qp.n
    reach = units.terms[:n] + np.abs(best)
    lower, upper = (
        np.where(np.isfinite(bound[:n]), bound[:n], best + sign * reach)
        for bound, sign in ((qp.lower, -1), (qp.upper, 1))
    )
    if number % _FRESH_EVERY == 1:
        return Start(lower + rng.random(n) * (upper - lower))
    return Start(np.where(rng.random(n) < rng.uniform(*_MOVED), lower + upper - best, best))
