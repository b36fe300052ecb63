"""The call of the qpsolvers package."""

from __future__ import annotations

from typing import Unpack

import numpy as np
import scipy.sparse as sp

from .._solve import solve
from ..model.arrays import HostMatrix, as_matrix, as_vector
from ..model.options import SolveOptions
from ..model.types import Array, Data, Vector


def solve_qp(
    P: Data,
    q: Data,
    G: Data = None,
    h: Data = None,
    A: Data = None,
    b: Data = None,
    lb: Data = None,
    ub: Data = None,
    initvals: Data = None,
    **options: Unpack[SolveOptions],
) -> Array | None:
    """Minimise x'Px/2 + q'x subject to Gx <= h, Ax = b and lb <= x <= ub.

    As in qpsolvers, this returns x, or None if no solution was found; `solve` says why. `initvals` is
    a starting point, and the options are those of `solve`.
    """
    rows, c_l, c_u = _stacked_rows(G, h, A, b)
    options.setdefault("start", initvals)
    result = solve(P, q, rows, c_l, c_u, lb, ub, **options)
    return result.x if result.success else None


def _stacked_rows(G: Data, h: Data, A: Data, b: Data) -> tuple[HostMatrix | None, Vector | None, Vector | None]:
    """Gx <= h and Ax = b as one matrix, with its lower and upper bounds."""
    rows, lower, upper = [], [], []
    for name, matrix, side_name, side in (("G", G, "h", h), ("A", A, "b", b)):
        if (matrix is None) != (side is None):
            raise ValueError(f"{name} and {side_name} must be given together")
        if matrix is None:
            continue
        block = as_matrix(name, matrix)
        bound = as_vector(side_name, side, block.shape[0])
        rows.append(block)
        upper.append(bound)
        lower.append(bound if name == "A" else np.full(bound.size, -np.inf))
    if not rows:
        return None, None, None
    if len({block.shape[1] for block in rows}) > 1:
        raise ValueError(
            f"G and A must have as many columns as each other, but have shapes {rows[0].shape} and {rows[1].shape}"
        )
    stacked = sp.vstack(rows) if any(map(sp.issparse, rows)) else np.vstack([np.asarray(block) for block in rows])
    return stacked, np.concatenate(lower), np.concatenate(upper)
