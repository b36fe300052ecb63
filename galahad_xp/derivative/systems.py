"""The dense adjoint systems of a batch, as plain array-API code. It serves GPUs, and specifies the host's kernel.

Each member solves [H A'; A 0] (p, q) = (dx, 0) in its free variables and held rows. The rest of (p, q) is 0.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple, cast

from ..backends.twins.sweeps import equilibrate, one_if_zero
from ..model.types import Array, Mask, Namespace

# Singular values below this share of the largest are dependence, once the matrix is equilibrated.
RANK_TOLERANCE = 1e-12
# A factorisation is trusted up to this condition number. A singular matrix shows one of about 1e16.
MOST_CONDITION = 1e9
# The user's units define the least norm, unless others improve the condition number by this factor.
_CLEARER = 1e3
_RUIZ_SWEEPS = 4


class Systems(NamedTuple):
    """Each part has a leading batch axis, which is 1 for a matrix that the members share."""

    H: Array
    A: Array
    free: Mask
    held: Mask
    dx: Array

    def picked(self, pick: Callable[[Any], Any]) -> Systems:
        """Some of the members: `pick` of each part that is not shared."""
        return Systems(*(pick(part) if part.shape[0] > 1 else part for part in cast("tuple[Any, ...]", self)))


class _Pseudoinverse(NamedTuple):
    solution: Array
    rank: Array
    least_value: Array  # of the singular values that count, as a share of the largest


def by_factorization(xp: Namespace, systems: Systems) -> tuple[Array, Mask]:
    """Each member's (p, q), and whether its system may be singular, in which case that (p, q) means nothing."""
    K, rhs, unknown, restore = _assembled(xp, systems)
    units = units_by_curvature(xp, K, systems.dx.shape[-1]) * unknown
    K = _scaled(K, units)
    identity = xp.eye(K.shape[-1], dtype=K.dtype, device=K.device)
    inverse = _inverse_or_nan(xp, K + identity * (1 - unknown[:, None, :]))
    condition = xp.max(xp.abs(K), axis=(1, 2)) * xp.max(xp.sum(xp.abs(inverse), axis=2), axis=1)
    return restore(units * _refined(K, inverse, units * rhs)), ~(condition <= MOST_CONDITION)


def by_least_norm(xp: Namespace, systems: Systems) -> Array:
    """Each member's shortest (p, q) with the least residual, in units that equilibrate its matrix."""
    K, rhs, unknown, restore = _assembled(xp, systems)

    def starting_from(start: Array) -> _Pseudoinverse:
        columns, _ = equilibrate(xp, xp.abs(K), xp.zeros_like(start), start, 1 / start, _RUIZ_SWEEPS)
        units = columns * unknown  # by symmetry, they serve the rows too
        scaled = _scaled(K, units)
        values, vectors = xp.linalg.eigh(scaled)
        shares = xp.abs(values) / one_if_zero(xp, xp.max(xp.abs(values), axis=1, keepdims=True))
        kept = shares > RANK_TOLERANCE
        inverse = (vectors / xp.where(kept, values, xp.inf)[:, None, :]) @ vectors.mT
        least = xp.min(xp.where(kept, shares, 1.0), axis=1)
        return _Pseudoinverse(units * _refined(scaled, inverse, units * rhs), xp.count_nonzero(kept, axis=1), least)

    # Poor units can only hide rank. The user's do so if they are far apart, and the curvature's if some of it is tiny.
    plain = starting_from(xp.ones_like(unknown))
    curved = starting_from(units_by_curvature(xp, K, systems.dx.shape[-1]))
    is_clearer = (curved.rank == plain.rank) & (curved.least_value > _CLEARER * plain.least_value)
    return restore(xp.where(((curved.rank > plain.rank) | is_clearer)[:, None], curved.solution, plain.solution))


def units_by_curvature(xp: Namespace, K: Array, n: int) -> Array:
    """Units that give H a unit diagonal, and each row a largest entry of 1. The rows size a flat variable."""

    def inverse(sizes: Array) -> Array:
        return xp.where(sizes > 0, 1 / one_if_zero(xp, sizes), 0.0)

    columns = inverse(xp.sqrt(xp.abs(xp.linalg.diagonal(K[:, :n, :n]))))
    if K.shape[-1] == n:
        return one_if_zero(xp, columns)
    sizes = xp.abs(K[:, n:, :n])
    rows = inverse(xp.max(sizes * columns[:, None, :], axis=2))
    columns = xp.where(columns > 0, columns, 1 / one_if_zero(xp, xp.max(sizes * rows[..., None], axis=1)))
    rows = 1 / one_if_zero(xp, xp.max(sizes * columns[:, None, :], axis=2))
    return xp.concat([columns, rows], axis=1)


def hessian_gradient(x: Array, p: Array) -> Array:
    outer = p[..., None] * x[..., None, :]
    return -(outer + outer.mT) / 2


def jacobian_gradient(x: Array, y: Array, p: Array, q: Array) -> Array:
    return y[..., None] * p[..., None, :] - q[..., None] * x[..., None, :]


def _scaled(K: Array, units: Array) -> Array:
    return K * units[:, None, :] * units[..., None]


def _assembled(xp: Namespace, systems: Systems) -> tuple[Array, Array, Array, Callable[[Array], Array]]:
    """The matrices, the right-hand sides, 1 for each unknown, and the way back from a solution to (p, q).

    The held rows are moved to the front, and only as many rows are kept as some member holds.
    """
    H, A, free, held, dx = systems
    (members, n), m = dx.shape, held.shape[-1]
    marks = xp.astype(held, dx.dtype)
    count = int(xp.max(xp.sum(marks, axis=1)))
    order = xp.argsort(-marks, axis=1, stable=True)

    def zeros(*shape: int) -> Array:
        return xp.zeros((members, *shape), dtype=dx.dtype, device=dx.device)

    def restore(solution: Array) -> Array:
        q = xp.concat([solution[:, n:], zeros(m - count)], axis=1)
        return xp.concat([solution[:, :n], xp.take_along_axis(q, xp.argsort(order, axis=1), axis=1)], axis=1)

    A = xp.take_along_axis(xp.broadcast_to(A, (members, m, n)), order[:, :count, None], axis=1)
    top = xp.concat([xp.broadcast_to(H, (members, n, n)), A.mT], axis=2)
    K = xp.concat([top, xp.concat([A, zeros(count, count)], axis=2)], axis=1)
    unknown = xp.concat([xp.astype(free, dx.dtype), xp.take_along_axis(marks, order[:, :count], axis=1)], axis=1)
    return _scaled(K, unknown), xp.concat([dx, zeros(count)], axis=1), unknown, restore


def _refined(K: Array, inverse: Array, rhs: Array) -> Array:
    """A variable of tiny curvature has a huge unit, which would magnify the rounding of the first solution."""
    solution = inverse @ rhs[..., None]
    return (solution + inverse @ (rhs[..., None] - K @ solution))[..., 0]


def _inverse_or_nan(xp: Namespace, K: Array) -> Array:
    """Some libraries refuse a whole batch for one pivot of 0, so its halves are then tried apart."""
    try:
        return xp.linalg.inv(K)
    except (ValueError, RuntimeError) as error:
        if "LinAlgError" not in type(error).__name__:  # each library has its own
            raise
    half = K.shape[0] // 2
    return xp.concat([_inverse_or_nan(xp, K[:half, ...]), _inverse_or_nan(xp, K[half:, ...])]) if half else K * math.nan
