"""Positive semidefinite matrices M that stand in for H, in the preconditioner [M A'; A 0].

See Keller, Gould and Wathen, "Constraint preconditioning for indefinite linear systems" (2000).
"""

from __future__ import annotations

from ..backends.host import patterns
from ..backends.matrix import Matrix
from ..model.options import Options
from .convexity import is_semidefinite

# No diagonal entry of an approximation is below this share of the largest.
_FLOOR = 1e-5
# A matrix is shifted by these shares of what would make it diagonally dominant, until one is enough.
_SHARES = (1 / 256, 1 / 64, 1 / 16, 1 / 4)


def approximation(H: Matrix, kind: str, options: Options) -> Matrix:
    """`kind` is "identity", "diagonal", "band" or "full"."""
    if kind == "full":
        return _made_semidefinite(H, options.may_factorize)
    part = patterns.band(H.host, options.bandwidth if kind == "band" else 0)
    sizes = abs(part.diagonal())
    if kind == "identity" or not sizes.any():
        sizes[:] = 1.0
    M = Matrix(patterns.with_diagonal(part, sizes.clip(_FLOOR * sizes.max())), H.backend)
    return _made_semidefinite(M, options.may_factorize)


def _made_semidefinite(M: Matrix, factorize: bool) -> Matrix:
    if is_semidefinite(M, factorize=factorize):
        return M
    diagonal, others = patterns.diagonal_and_rest(M.host)
    diagonal = abs(diagonal)
    for share in _SHARES:
        shifted = Matrix(patterns.with_diagonal(M.host, diagonal + share * others), M.backend)
        if is_semidefinite(shifted, factorize=factorize):
            return shifted
    return Matrix(patterns.with_diagonal(M.host, diagonal + others), M.backend)
