"""Quadratic programs in the style of `scipy.optimize`."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Unpack

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult

from .._solve import solve
from ..model.interrupts import raising_on_ctrl_c
from ..model.options import SolveOptions
from ..model.result import Status
from ..model.types import Data, Vector

__all__ = ["quadprog"]

# As in linprog; every limit is 1.
_CODES = {Status.OPTIMAL: 0, Status.LOCALLY_OPTIMAL: 0, Status.INFEASIBLE: 2, Status.UNBOUNDED: 3, Status.INACCURATE: 4}

_Pairs = Sequence[Sequence[float | None]] | tuple[float | None, float | None]


@raising_on_ctrl_c()
def quadprog(
    H: Data,
    g: Data,
    constraints: LinearConstraint | Sequence[LinearConstraint] | None = None,
    bounds: Bounds | _Pairs | Data = None,
    **options: Unpack[SolveOptions],
) -> OptimizeResult:
    """Minimise g'x + x'Hx/2. Unlike in linprog, the variables are free by default.

    `bounds` is a `Bounds`, or a (low, high) pair for each variable, with None for no bound. The options
    are those of `galahad_xp.solve`. The result has `x`, `fun`, `success`, `status` (linprog's codes),
    `message` and `nit`; `y`, with the multipliers of each constraint; `z`; and the whole `result`.
    """
    listed = [constraints] if isinstance(constraints, LinearConstraint) else list(constraints or ())
    if not all(isinstance(constraint, LinearConstraint) for constraint in listed):
        raise TypeError("constraints must be a LinearConstraint, or a list of them")
    A = c_l = c_u = None
    if listed:
        A = sp.vstack([sp.csr_array(constraint.A) for constraint in listed])
        c_l = np.concatenate([constraint.lb for constraint in listed])
        c_u = np.concatenate([constraint.ub for constraint in listed])
    x_l, x_u = _variable_bounds(bounds)
    result = solve(H, g, A, c_l, c_u, x_l, x_u, **options)
    ends = np.cumsum([0, *(constraint.A.shape[0] for constraint in listed)])
    return OptimizeResult(
        x=result.x,
        fun=result.obj,
        success=result.success,
        status=_CODES.get(result.status, 1),
        message=result.message,
        nit=result.iterations,
        y=[result.y[start:end] for start, end in itertools.pairwise(ends)],
        z=result.z,
        result=result,
    )


def _variable_bounds(bounds: Bounds | _Pairs | Data) -> tuple[Vector | None, Vector | None]:
    if bounds is None:
        return None, None
    if not isinstance(bounds, Bounds):
        pairs = np.array(bounds, dtype=object)
        if pairs.size != 2 and pairs.shape[1:] != (2,):
            raise ValueError(f"bounds has shape {pairs.shape}, but must be Bounds(lb, ub), or (low, high) pairs")
        pairs = pairs.reshape(-1, 2)
        lower = [-np.inf if low is None else low for low, _ in pairs]
        upper = [np.inf if high is None else high for _, high in pairs]
        return _variable_bounds(Bounds(lower, upper))
    return np.squeeze(bounds.lb), np.squeeze(bounds.ub)
