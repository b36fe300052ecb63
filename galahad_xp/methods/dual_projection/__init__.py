"""Gradient projection on the dual of a strictly convex problem (Gould and Robinson, 2017)."""

from __future__ import annotations

from ...backends.device_qp import DeviceQP

# With a diagonal H and this many terms, faces are solved by CG.
_LEAST_SIZE_FOR_CG = 50_000


def uses_cg(qp: DeviceQP) -> bool:
    if qp.options.tuning.faces_by_cg is not None:
        return qp.options.tuning.faces_by_cg
    if qp.options.linear_solver == "auto":
        return qp.H.is_diagonal and qp.size > _LEAST_SIZE_FOR_CG
    return qp.options.linear_solver == "iterative"
