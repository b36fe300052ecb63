"""The call of the qpsolvers package."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._solve import solve
from ..model.arrays import as_matrix, as_vector
from ..model.types import Array


def solve_qp(
    P: Any,
    q: Any,
    G: Any = None,
    h: Any = None,
    A: Any = None,
    b: Any = None,
    lb: Any = None,
    ub: Any = None,
    initvals: Any = None,
    **options: Any,
) -> Array | None:
    """Minimise x'Px/2 + q'x subject to Gx <= h, Ax = b and lb <= x <= ub.

    As in qpsolvers, this returns x, or None if no solution was found; `solve` says why. `initvals` is
    a starting point, and the options are those of `solve`.
    """
    rows, lower, upper = [], [], []
    for (name, matrix), (side_name, side) in ((("G", G), ("h", h)), (("A", A), ("b", b))):
        if (matrix is None) != (side is None):
            raise ValueError(f"{name} and {side_name} must be given together")
        if matrix is not None:
            rows.append(as_matrix(name, matrix))
            upper.append(as_vector(side_name, side, rows[-1].shape[0]))
            lower.append(upper[-1] if name == "A" else np.full(upper[-1].size, -np.inf))
    if len({matrix.shape[1] for matrix in rows}) > 1:
        raise ValueError(
            f"G and A must have as many columns as each other, but have shapes {rows[0].shape} and {rows[1].shape}"
        )
    stack = sp.vstack if any(map(sp.issparse, rows)) else np.vstack
    terms, c_l, c_u = (stack(rows), np.concatenate(lower), np.concatenate(upper)) if rows else (None, None, None)
    result = solve(P, q, terms, c_l, c_u, lb, ub, **{"start": initvals} | options)
    return result.x if result.success else None
