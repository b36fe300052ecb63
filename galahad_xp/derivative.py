"""Differentiate a solution with respect to the problem's data."""

from __future__ import annotations

from typing import Any, NamedTuple

from .model.arrays import is_sparse, to_host
from .model.types import Array

# Singular values below this share of the largest are dependence, once the matrix is equilibrated.
_RANK = 1e-12
_SWEEPS = 4


class Gradients(NamedTuple):
    """The gradient of a loss with respect to each argument. For a batch, each has a leading batch axis."""

    H: Array
    g: Array
    A: Array
    c_l: Array
    c_u: Array
    x_l: Array
    x_u: Array


def gradients(H: Any, A: Any, result: Any, dx: Any) -> Gradients:
    """Turn `dx`, the gradient of a loss with respect to x, into its gradients with respect to the data.

    Parameters
    ----------
    H, A : (n, n) and (m, n), or with a leading batch axis, or None
        Those of the problem that was minimised. They are made dense.
    result : Result or BatchResult
    dx : of the shape of `result.x`

    The optimality conditions are differentiated with the active set held. A term on its bound with a
    multiplier of 0 counts as inactive. Where active terms are dependent, or x is not unique, the
    solution of least norm is taken. An equality's gradient goes to the side that its multiplier leans
    on. A member that was not solved gets zeros. The arrays are of the result's kind.
    """
    from array_api_compat import array_namespace, device

    xp, where, x = array_namespace(result.x), device(result.x), result.x
    batch, n, m = x.shape[:-1], x.shape[-1], result.y.shape[-1]

    def dense(value: Any, *shape: int) -> Array:
        if value is None or 0 in shape:
            return xp.zeros((*batch, *shape), dtype=x.dtype, device=where)
        value = to_host(value).toarray() if is_sparse(value) else value
        return xp.broadcast_to(xp.asarray(value, dtype=x.dtype, device=where), (*batch, *shape))

    H, A, solved = dense(H, n, n), dense(A, m, n), dense(1.0 * result.success)[..., None]
    dx, x, y = (xp.where(solved > 0, vector, 0.0) for vector in (dense(dx, n), x, result.y))
    fixed, held = (result.x_stat != 0) & (result.z != 0), (result.c_stat != 0) & (y != 0)
    K = xp.concat([xp.concat([H, A.mT], axis=-1), xp.concat([A, dense(None, m, m)], axis=-1)], axis=-2)
    scale = xp.astype(xp.concat([~fixed, held], axis=-1), x.dtype)
    for _ in range(_SWEEPS):
        largest = xp.max(xp.abs(K) * scale[..., None, :], axis=-1) * scale
        scale = scale / xp.sqrt(xp.where(largest > 0, largest, 1.0))
    inverse = xp.linalg.pinv(K * scale[..., None, :] * scale[..., None], rtol=_RANK)
    solution = scale * (inverse[..., :n] @ (scale[..., :n] * dx)[..., None])[..., 0]
    p, q = solution[..., :n], solution[..., n:]
    on_bounds = xp.where(fixed, dx - (K[..., :n, :] @ solution[..., None])[..., 0], 0.0)
    outer = p[..., None] * x[..., None, :]
    sides = (
        xp.where(stat == side, size, 0.0)
        for stat, size in ((result.c_stat, q), (result.x_stat, on_bounds))
        for side in (-1, 1)
    )
    return Gradients(
        -(outer + outer.mT) / 2, -p, y[..., None] * p[..., None, :] - q[..., None] * x[..., None, :], *sides
    )
