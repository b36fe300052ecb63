"""Settle the variables that stand alone and dwarf the rest, whose terms would swamp a method's sums."""

from __future__ import annotations

import numpy as np

from ..backends.host import patterns
from ..model.operator import Operator
from ..model.problem import QP
from ..model.units import Units

# A variable dwarfs the rest if it costs this many natural units of the objective, at its own unit or its minimiser.
_OUTSIZED = 1e6


def with_outliers_fixed(qp: QP, natural: Units) -> QP:
    """Fix each outsized variable that is in no row, and coupled to no other, at its own minimiser."""
    n, curvature = qp.n, qp.H.diagonal()
    minimizer = np.clip(-qp.g / np.abs(curvature), qp.lower[:n], qp.upper[:n])
    sizes = np.maximum(natural.terms[:n], np.where(np.isfinite(minimizer), np.abs(minimizer), 0.0))
    outsized = (np.abs(qp.g) + curvature * sizes) * sizes > _OUTSIZED * natural.objective
    if not 0 < np.count_nonzero(outsized) < n:
        return qp
    if isinstance(qp.H, Operator) or qp.is_on_a_gpu():  # their entries are not at hand
        return qp
    alone = patterns.uncoupled_variables(qp.H) & (abs(qp.A).T @ np.ones(qp.m) == 0)
    settled = np.flatnonzero(outsized & alone & (curvature >= 0) & np.isfinite(minimizer))
    lower, upper = qp.lower.copy(), qp.upper.copy()
    lower[settled] = upper[settled] = minimizer[settled]
    return qp._replace(lower=lower, upper=upper)
