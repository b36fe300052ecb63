"""Cut the active terms down to a working set: linearly independent, and holding all the multipliers."""

from __future__ import annotations

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ..backends.host.rank import independent_sides
from ..model.problem import QP
from ..model.types import Vector

# A row is independent of others if the squared sine of its angle to them is at least this.
_LEAST_PIVOT = 1e-12
# A multiplier below this share of the largest is as good as 0.
_ROUNDING = 1e-13
# Dense QR picks the terms that have no multiplier, if their matrix has at most this many entries.
_MOST_ENTRIES = 4_000_000


def is_independent(qp: QP, sides: Vector) -> bool:
    return np.array_equal(independent_sides(qp.A, sides, _LEAST_PIVOT), sides)


def holding(sides: Vector, multipliers: Vector) -> Vector:
    """The sides of the terms whose multipliers are more than rounding."""
    return sides * (np.abs(multipliers) > _ROUNDING * np.abs(multipliers).max())


def working_set(qp: QP, sides: Vector, multipliers: Vector) -> Vector:
    """The terms with a multiplier, and as many more of the active ones as keep them independent."""
    if is_independent(qp, sides):
        return sides
    chosen = independent_sides(qp.A, holding(sides, multipliers), _LEAST_PIVOT)
    if np.count_nonzero(sides) * qp.n > _MOST_ENTRIES:
        return chosen
    normals = sp.vstack([sp.eye_array(qp.n), sp.csr_array(qp.A)], format="csr")
    spare = np.flatnonzero(sides != chosen)
    candidates = normals[spare].toarray().T
    candidates /= np.maximum(np.linalg.norm(candidates, axis=0), np.finfo(float).tiny)
    taken, _ = np.linalg.qr(normals[np.flatnonzero(chosen)].toarray().T)
    triangle, order = scipy.linalg.qr(candidates - taken @ (taken.T @ candidates), mode="r", pivoting=True)
    joining = spare[order[: np.count_nonzero(triangle.diagonal() ** 2 >= _LEAST_PIVOT)]]
    chosen[joining] = sides[joining]
    return chosen
