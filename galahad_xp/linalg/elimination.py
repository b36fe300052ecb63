"""Solve [B A'; A -W] (x, w) = (r, s) by block elimination, given a solver for a Schur complement.

W is diagonal and positive. Vectors may have a leading batch axis. See Benzi, Golub and Liesen,
"Numerical solution of saddle point problems" (2005).
"""

from __future__ import annotations

from ..backends.base import LinearMap, Solve
from ..model.types import Array, Namespace


def eliminate_rows(xp: Namespace, A: LinearMap, weights: Array, solve_complement: Solve) -> Solve:
    """`weights` is the diagonal of W^-1, and the complement is B + A'W^-1 A."""
    n = A.shape[-1]

    def solve(rhs: Array) -> Array:
        r, s = rhs[..., :n], rhs[..., n:]
        x = solve_complement(r + A.T @ (weights * s))
        w = weights * (A @ x - s)
        return xp.concat([x, w], axis=-1)

    return solve


def eliminate_variables(xp: Namespace, A: LinearMap, inverse: Array, solve_complement: Solve) -> Solve:
    """For a diagonal B. `inverse` is the diagonal of B^-1, and the complement is W + A B^-1 A'."""
    n = A.shape[-1]

    def solve(rhs: Array) -> Array:
        r, s = rhs[..., :n], rhs[..., n:]
        w = solve_complement(A @ (inverse * r) - s)
        x = inverse * (r - A.T @ w)
        return xp.concat([x, w], axis=-1)

    return solve
