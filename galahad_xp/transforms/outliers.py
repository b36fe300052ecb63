"""Settle the variables that stand alone and dwarf the rest, whose terms would swamp a method's sums."""

from __future__ import annotations

import numpy as np

from .._native import kernels
from ..model.problem import QP
from ..model.units import Units
from .matrices import is_at_hand

# A variable dwarfs the rest if it costs this many natural units of the objective, at its own unit or its minimiser.
_OUTSIZED = 1e6


def with_outliers_fixed(qp: QP, natural: Units) -> QP:
    """Fix each outsized variable that is in no row, and coupled to no other, at its own minimiser."""
    if not (is_at_hand(qp.H) and is_at_hand(qp.A)):
        return qp
    curvature, limit = kernels.diagonal_of(qp.H), _OUTSIZED * natural.objective
    count, outsized, minimizer = kernels.outsized_variables(curvature, qp.g, qp.lower, qp.upper, natural.terms, limit)
    if not 0 < count < outsized.size:
        return qp
    _, coupling = kernels.diagonal_and_rest(qp.H)
    alone = coupling + kernels.column_totals(qp.A, np.ones(qp.m)) == 0
    settled = np.flatnonzero(outsized & alone & (curvature >= 0) & np.isfinite(minimizer))
    lower, upper = qp.lower.copy(), qp.upper.copy()
    lower[settled] = upper[settled] = minimizer[settled]
    return qp._replace(lower=lower, upper=upper)
