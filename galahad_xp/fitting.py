"""Constrained linear least squares."""

from __future__ import annotations

from typing import Any, Unpack

from .model.options import Options, SolveOptions
from .model.types import Data


def least_squares(
    R: Data,
    s: Data,
    A: Data = None,
    c_l: Data = None,
    c_u: Data = None,
    x_l: Data = None,
    x_u: Data = None,
    *,
    weights: Data = None,
    ridge: Data = 0,
    g: Data = None,
    **options: Unpack[SolveOptions],
) -> Any:
    """Minimise g'x + (sum(weights * (Rx - s)**2) + sum(ridge * x**2)) / 2 under the constraints of `solve`.

    It keeps the digits that forming R'R would lose, and checks the answer against R and s themselves.

    Parameters
    ----------
    R : (k, n) matrix of any shape and rank
        Dense, sparse, on a GPU, or an operator with `shape`, `matvec` and `rmatvec`.
    s : (k,) vector, or (members, k) for a batch
    A, c_l, c_u, x_l, x_u
        As for `solve`: c_l <= Ax <= c_u and x_l <= x <= x_u.
    weights : scalar or (k,) vector, not negative
    ridge : scalar or (n,) vector, not negative
    g : (n,) vector, optional
    **options
        As for `solve`. In a batch, `time_limit` is for the whole.

    Returns
    -------
    Result, or for a batch a BatchResult
        The multipliers are those of the problem above, and `obj` is its objective.
    """
    from .batch.fits import solve_fits  # late, so that `import galahad_xp` stays quick

    return solve_fits((R, s, weights, ridge, g), (A, c_l, c_u, x_l, x_u), Options.from_keywords(options))
