"""Decide whether a symmetric matrix is positive semidefinite or definite, and solve with one that is.

The tests are diagonal dominance (Gershgorin's theorem), then the signs of the pivots (Sylvester's law of inertia).
Where factors are impossible, or too costly, a probe takes their place.
"""

from __future__ import annotations

import contextlib
from typing import Literal

from .._native import kernels
from ..backends.base import Solve
from ..backends.device_qp import Convexity
from ..backends.host import patterns
from ..backends.matrix import Matrix
from ..model.operator import Operator
from ..model.options import EIGENVALUE_ROUNDING
from ..model.types import Vector
from .cost import cost_of_cholesky, iteration_flops
from .errors import FactorizationError
from .probe import probe

# An eigenvalue below this share of the diagonal is 0.
_SINGULAR = 1e-12
# Dense Cholesky beats a sparse analysis on this many coupled variables, or if one entry in this many is filled.
_SMALL_BLOCK, _DENSE_ONE_IN = 300, 20
# A proof is worth this many flops, a fraction of a second, or as many as this many steps of a probe.
_ALWAYS_PROVED, _SHORT_PROBE = 5e9, 500

# Whether a probe may stand in for a costly factor: where it settles the matter, or whatever it finds.
Thrift = Literal["if_settled", "always"]


def is_definite(H: Matrix, *, factorize: bool = True) -> bool:
    return bool((H.host.diagonal() > 0).all()) and is_semidefinite(H, -_SINGULAR, factorize=factorize)


def is_semidefinite(H: Matrix, shift: float = EIGENVALUE_ROUNDING, *, factorize: bool = True) -> bool:
    return convexity_of(H, shift, factorize=factorize).holds


def convexity_of(
    H: Matrix, shift: float, *, factorize: bool = True, dust: float = 0.0, thrift: Thrift | None = None
) -> Convexity:
    """Whether H + shift * diag(H) + dust * I is positive definite on the variables that H involves."""
    if isinstance(H.host, Operator) and H.host.is_gram:
        return Convexity.PROVED
    if not H.is_operator:
        diagonal, others = patterns.diagonal_and_rest(H.host)
        refuted, dominant = kernels.dominance(diagonal, dust, others, shift)
        if refuted or dominant:
            return Convexity.REFUTED if refuted else Convexity.PROVED
        if factorize and thrift and H.is_sparse and (probed := _by_a_cheaper_probe(H, shift, dust, thrift)):
            return probed
        if factorize:
            diagonal = diagonal + dust
            added = shift * diagonal + dust + (diagonal == 0)
            with contextlib.suppress(MemoryError):
                return Convexity.PROVED if _has_cholesky_factor(H, added, others > 0) else Convexity.REFUTED
    return probe(H, shift, dust)


def _by_a_cheaper_probe(H: Matrix, shift: float, dust: float, thrift: Thrift) -> Convexity | None:
    """None if the factors are the cheaper test, or the only one left."""
    cost, flops_per_step = cost_of_cholesky(H), iteration_flops(H.nnz, H.shape[0])
    if cost.is_at_most(max(_ALWAYS_PROVED, _SHORT_PROBE * flops_per_step)):
        return None
    gave_way = False

    def gives_way(steps: int) -> bool:
        nonlocal gave_way
        gave_way = cost.is_at_most(steps * flops_per_step)
        return gave_way

    found = probe(H, shift, dust, gives_way)
    needs_factors = gave_way or (found is Convexity.UNSETTLED and thrift == "if_settled")
    return None if needs_factors else found


def _has_cholesky_factor(H: Matrix, added: Vector, coupled: Vector) -> bool:
    """Whether H + diag(added) has one. `coupled` marks the rows with an entry off the diagonal."""
    backend = H.backend
    if not H.is_sparse:
        return backend.cholesky(H.dense, backend.upload(added)) is not None
    if coupled.nonzero()[0].size ** 2 <= _SMALL_BLOCK**2 + _DENSE_ONE_IN * H.nnz:
        block = kernels.dense_part(H.host, coupled, coupled)
        return backend.cholesky(backend.upload(block), backend.upload(added[coupled])) is not None
    lower = patterns.lower_triangle(H.host)
    lower.data[patterns.diagonal_slots(lower)] += added
    ldl = backend.sparse_ldl(lower)
    return ldl.factorize(backend.upload(lower.data)) and ldl.negative_pivots() == 0


def definite_solver(H: Matrix) -> Solve:
    """Multiply by the inverse of a positive definite H."""
    backend = H.backend
    if H.is_diagonal:
        return lambda rhs: rhs / H.diagonal
    solve: Solve | None
    if H.is_sparse:
        lower = patterns.lower_triangle(H.host)
        ldl = backend.sparse_ldl(lower)
        solve = ldl.solve if ldl.factorize(backend.upload(lower.data)) else None
    else:
        solve = backend.cholesky(H.dense, 0 * H.diagonal)
    if solve is None:
        raise FactorizationError
    return solve
