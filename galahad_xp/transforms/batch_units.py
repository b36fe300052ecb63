"""Units for a batch of small dense problems, found on their device.

Like a single problem's, they ignore rounding dust, and give a variable that is held far out a unit of its own.
"""

from __future__ import annotations

import math

from ..backends.base import Backend
from ..backends.fusion import Scalar, Vec
from ..backends.twins.sweeps import RUIZ_SWEEPS, equilibrate, one_if_zero
from ..model.types import Array, Namespace
from ..model.units import DUST_SHARE, DUST_SIZE, FAR_GROUP, FAR_VALUE


def batch_units(backend: Backend, H: Array, g: Array, A: Array, lower: Array, upper: Array) -> tuple[Vec, Scalar]:
    """The units of the terms, by Ruiz's method, and one that brings the objective to size 1.

    Members that share both matrices share their units, so that the scaled matrices stay shared.
    """
    xp = backend.xp
    members = max(H.shape[0], A.shape[0])
    m, n = A.shape[1:]
    curvature = xp.abs(xp.linalg.diagonal(H))
    slope = xp.abs(g)
    far_values = _far_values(xp, curvature, g, A, lower, upper)
    if members == 1:
        slope = xp.max(slope, axis=0, keepdims=True)
        far_values = xp.min(far_values, axis=0, keepdims=True)

    far = far_values > 0
    sizes = _without_dust(xp, xp.abs(A))
    near_sizes = xp.where(far_values[:, None, :] > 0, 0.0, sizes)
    slope = xp.where(far, 0.0, slope)
    curvature = xp.where(far, 0.0, curvature)
    largest = xp.max(xp.maximum(curvature, slope), axis=1, keepdims=True)
    curvature = xp.where(curvature > DUST_SIZE * xp.minimum(largest, 1.0), curvature, 0.0)

    columns = backend.full((members, n), 1.0)
    rows = backend.full((members, m), 1.0)
    for _ in range(RUIZ_SWEEPS):
        contributions = xp.maximum(curvature * columns, slope) * columns
        objective = one_if_zero(xp, xp.mean(contributions, axis=1, keepdims=True))
        columns, rows = equilibrate(xp, near_sizes, curvature / objective, columns, rows, sweeps=1)
    columns = xp.where(far, far_values, columns)
    rows = xp.maximum(rows, xp.max(sizes * far_values[:, None, :], axis=2))
    return xp.concat([columns, rows], axis=1), objective


def _without_dust(xp: Namespace, sizes: Array) -> Array:
    if not sizes.shape[1]:
        return sizes
    peaks = xp.max(sizes, axis=2, keepdims=True)
    tiny_rows = peaks < DUST_SIZE * xp.minimum(xp.max(peaks, axis=1, keepdims=True), 1.0)
    return xp.where(tiny_rows | (sizes < DUST_SHARE * peaks), 0.0, sizes)


def _far_values(xp: Namespace, curvature: Array, g: Array, A: Array, lower: Array, upper: Array) -> Array:
    """|x| for the variables that are held far beyond all the others, if no row objects; 0 elsewhere."""
    n = g.shape[1]
    downhill = xp.where(g == 0, 0.0, xp.where(g > 0, -math.inf, math.inf * xp.ones_like(g)))
    minimizer = xp.where(curvature > DUST_SIZE * xp.minimum(xp.abs(g), 1.0), -g / one_if_zero(xp, curvature), downhill)
    x = xp.minimum(xp.maximum(minimizer, lower[:, :n]), upper[:, :n])
    x = xp.where(xp.isfinite(x), x, 0.0)
    size = xp.abs(x)
    large = size >= FAR_VALUE

    values = (A @ xp.where(large, x, 0.0)[:, :, None])[:, :, 0]
    pushed_out = (values > xp.maximum(upper[:, n:], 0.0) + 1) | (values < xp.minimum(lower[:, n:], 0.0) - 1)
    objections = (xp.astype(pushed_out, x.dtype)[:, None, :] @ xp.abs(A))[:, 0, :]
    candidate = large & (objections * size <= 1) & (size >= FAR_GROUP * xp.max(size, axis=1, keepdims=True))
    others = xp.max(xp.where(candidate, 0.0, size), axis=1, keepdims=True)
    apart = (FAR_GROUP * size >= others) & ~xp.all(candidate, axis=1, keepdims=True)
    return xp.where(candidate & apart, size, 0.0)
