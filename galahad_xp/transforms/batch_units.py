"""Units for a batch of small dense problems, found on their device."""

from __future__ import annotations

from ..backends.base import Backend
from ..backends.fusion import Scalar, Vec
from ..backends.twins.sweeps import RUIZ_SWEEPS, equilibrate, one_if_zero
from ..model.types import Array


def batch_units(backend: Backend, H: Array, g: Array, A: Array) -> tuple[Vec, Scalar]:
    """The units of the terms, by Ruiz's method, and one that brings the objective to size 1.

    Members that share both matrices share their units, so that the scaled matrices stay shared.
    """
    xp = backend.xp
    members = max(H.shape[0], A.shape[0])
    m, n = A.shape[1:]
    sizes = xp.abs(A)
    curvature = xp.abs(xp.linalg.diagonal(H))
    slope = xp.abs(g)
    if members == 1:
        slope = xp.max(slope, axis=0, keepdims=True)

    columns = backend.full((members, n), 1.0)
    rows = backend.full((members, m), 1.0)
    for _ in range(RUIZ_SWEEPS):
        contributions = xp.maximum(curvature * columns, slope) * columns
        objective = one_if_zero(xp, xp.mean(contributions, axis=1, keepdims=True))
        columns, rows = equilibrate(xp, sizes, curvature / objective, columns, rows, sweeps=1)
    return xp.concat([columns, rows], axis=1), objective
