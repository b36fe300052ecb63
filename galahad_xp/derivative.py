"""Differentiate a solution with respect to the problem's data."""

from __future__ import annotations

from typing import Any, NamedTuple

from .backends.twins.sweeps import equilibrate
from .model.arrays import is_sparse, to_host
from .model.types import Array, Data, Namespace

# Singular values below this share of the largest are dependence, once the matrix is equilibrated.
_RANK_TOLERANCE = 1e-12
_RUIZ_SWEEPS = 4


class Gradients(NamedTuple):
    """The gradient of a loss with respect to each argument. For a batch, each has a leading batch axis."""

    H: Array
    g: Array
    A: Array
    c_l: Array
    c_u: Array
    x_l: Array
    x_u: Array


def gradients(H: Data, A: Data, result: Any, dx: Data) -> Gradients:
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

    xp, where = array_namespace(result.x), device(result.x)
    dtype = result.x.dtype
    *batch, n = result.x.shape
    m = result.y.shape[-1]

    def dense(value: object, *shape: int) -> Array:
        if value is None or 0 in shape:
            return xp.zeros((*batch, *shape), dtype=dtype, device=where)
        value = to_host(value).toarray() if is_sparse(value) else value
        return xp.broadcast_to(xp.asarray(value, dtype=dtype, device=where), (*batch, *shape))

    solved = dense(1.0 * result.success)[..., None] > 0
    loss_gradient = xp.where(solved, dense(dx, n), 0.0)
    x = xp.where(solved, result.x, 0.0)
    y = xp.where(solved, result.y, 0.0)
    fixed = (result.x_stat != 0) & (result.z != 0)
    held = (result.c_stat != 0) & (y != 0)

    hessian, jacobian = dense(H, n, n), dense(A, m, n)
    top = xp.concat([hessian, jacobian.mT], axis=-1)
    bottom = xp.concat([jacobian, dense(None, m, m)], axis=-1)
    unknown = xp.astype(xp.concat([~fixed, held], axis=-1), dtype)
    adjoint = _solve_least_norm(xp, xp.concat([top, bottom], axis=-2), unknown, loss_gradient)
    p, q = adjoint[..., :n], adjoint[..., n:]

    on_bounds = xp.where(fixed, loss_gradient - (top @ adjoint[..., None])[..., 0], 0.0)
    outer = p[..., None] * x[..., None, :]
    return Gradients(
        H=-(outer + outer.mT) / 2,
        g=-p,
        A=y[..., None] * p[..., None, :] - q[..., None] * x[..., None, :],
        c_l=xp.where(result.c_stat == -1, q, 0.0),
        c_u=xp.where(result.c_stat == 1, q, 0.0),
        x_l=xp.where(result.x_stat == -1, on_bounds, 0.0),
        x_u=xp.where(result.x_stat == 1, on_bounds, 0.0),
    )


def _solve_least_norm(xp: Namespace, K: Array, unknown: Array, rhs: Array) -> Array:
    """Solve Ku = (rhs, 0) for a symmetric K, in the rows and columns where `unknown` is 1. The rest of u is 0."""
    n = rhs.shape[-1]
    K = K * unknown[..., None, :] * unknown[..., None]
    ones = xp.ones_like(unknown)
    columns, _ = equilibrate(xp, xp.abs(K), xp.zeros_like(ones), ones, ones, _RUIZ_SWEEPS)
    scale = columns * unknown  # by symmetry, it serves the rows too
    inverse = xp.linalg.pinv(K * scale[..., None, :] * scale[..., None], rtol=_RANK_TOLERANCE)
    return scale * (inverse[..., :n] @ (scale[..., :n] * rhs)[..., None])[..., 0]
