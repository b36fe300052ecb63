"""The calls of the qpsolvers package."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np
import scipy.sparse as sp

from .._solve import solve
from ..fitting import least_squares
from ..model.arrays import HostMatrix, as_matrix, as_vector
from ..model.interrupts import raising_on_ctrl_c
from ..model.labels import aligned
from ..model.options import SolveOptions
from ..model.problem import ASYMMETRY_ALLOWED
from ..model.result import Result
from ..model.types import Array, Data, Vector

# A negative eigenvalue of W below this share of the largest is rounding.
_ROUNDING = 1e-10
_QP_ARGUMENTS = ("P", "q", "G", "h", "A", "b", "lb", "ub", "start")


@raising_on_ctrl_c()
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
    result = _solved((P, q, G, h, A, b, lb, ub, initvals), options)
    return result.x if result.success else None


def _solved(data: tuple[Data, ...], options: SolveOptions) -> Result:
    P, q, G, h, A, b, lb, ub, start = aligned(dict(zip(_QP_ARGUMENTS, data, strict=True)))[0].values()
    options.setdefault("start", start)
    return solve(P, q, *_stacked_rows(G, h, A, b), lb, ub, **options)


@raising_on_ctrl_c()
def solve_problem(problem: Any, initvals: Data = None, **options: Unpack[SolveOptions]) -> Any:
    """What qpsolvers calls: from its `Problem` to its `Solution`, whose multipliers have the other sign."""
    from qpsolvers import Solution

    result = _solved((*problem.unpack(), initvals), options)
    inequalities = 0 if problem.h is None else np.size(problem.h)
    solution = Solution(problem)
    solution.found, solution.x, solution.obj, solution.extras = result.success, result.x, result.obj, {"result": result}
    solution.z, solution.y = -result.y[:inequalities], -result.y[inequalities:]
    solution.z_box = np.empty(0) if problem.lb is None and problem.ub is None else -result.z
    return solution


@raising_on_ctrl_c()
def solve_ls(
    R: Data,
    s: Data,
    G: Data = None,
    h: Data = None,
    A: Data = None,
    b: Data = None,
    lb: Data = None,
    ub: Data = None,
    W: Data = None,
    initvals: Data = None,
    **options: Unpack[SolveOptions],
) -> Array | None:
    """Minimise (Rx - s)'W(Rx - s)/2 subject to Gx <= h, Ax = b and lb <= x <= ub.

    As in qpsolvers, this returns x, or None if no solution was found; `least_squares` says why. W is a symmetric
    positive semidefinite matrix, by default the identity.
    """
    given = {"R": R, "s": s, "G": G, "h": h, "A": A, "b": b, "lb": lb, "ub": ub, "W": W, "start": initvals}
    R, s, G, h, A, b, lb, ub, W, start = aligned(given)[0].values()
    rows, c_l, c_u = _stacked_rows(G, h, A, b)
    options.setdefault("start", start)
    weights = None
    if W is not None:
        R, s, weights = _with_diagonal_weights(R, s, as_matrix("W", W))
    result = least_squares(R, s, rows, c_l, c_u, lb, ub, weights=weights, **options)
    return result.x if result.success else None


def _with_diagonal_weights(R: Data, s: Data, W: HostMatrix) -> tuple[Data, Data, Vector]:
    """A full W is made diagonal by its eigenvectors."""
    entries, diagonal = sp.coo_array(W), W.diagonal()
    if W.shape[0] != W.shape[1] or abs(entries - entries.T).max() > ASYMMETRY_ALLOWED * abs(entries).max():
        raise ValueError("W must be a symmetric matrix")
    if (entries.row == entries.col).all():
        return R, s, diagonal
    values, vectors = np.linalg.eigh(entries.toarray())
    if values[0] < -_ROUNDING * values[-1]:
        raise ValueError(f"W must be positive semidefinite, but has the eigenvalue {values[0]:.3g}")
    R, s = as_matrix("R", R), as_vector("s", s, diagonal.size)
    return (R.T @ vectors).T, s @ vectors, values.clip(0)


def _stacked_rows(G: Data, h: Data, A: Data, b: Data) -> tuple[HostMatrix | None, Vector | None, Vector | None]:
    """Gx <= h and Ax = b as one matrix, with its lower and upper bounds."""
    rows, lower, upper = [], [], []
    for name, matrix, side_name, side in (("G", G, "h", h), ("A", A, "b", b)):
        if (matrix is None) != (side is None):
            raise ValueError(f"{name} and {side_name} must be given together")
        if matrix is None:
            continue
        block = as_matrix(name, matrix)
        bound = as_vector(side_name, side, block.shape[0] if block.shape[1] else 0)
        if not bound.size:
            continue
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
