"""A problem's natural units: those in which its entries, and its likely solution, are about 1.

They follow any rescaling of the rows, the variables or the objective, so what is measured in them
does not depend on the units that the user chose.
"""

from __future__ import annotations

import numpy as np

from ..model.arrays import HostMatrix, is_scipy_sparse
from ..model.operator import Operator
from ..model.problem import QP
from ..model.resident import Resident, row_counts
from ..model.types import Vector
from ..model.units import Units
from .sweeps import HostSweeps, ResidentSweeps

# A value below this share of the largest of its kind is taken for a rounded zero.
_NEGLIGIBLE = 1e-9
# Bounds that force less than this share of what they allow force nothing.
_LEAST_FORCED = 1e-16


def natural_units(qp: QP) -> Units:
    curvature, slope = _curvatures(qp.H), np.abs(qp.g)
    A = qp.A
    sweeps = ResidentSweeps(A, curvature, slope) if isinstance(A, Resident) else HostSweeps(A, curvature, slope)
    terms = sweeps.balance()
    linked = np.concatenate([np.ones(qp.n, dtype=bool), row_counts(qp.A) > 0])
    terms *= _solution_size(qp.lower[linked], qp.upper[linked], terms[linked], curvature, slope)
    terms[~linked] = 1.0
    columns = terms[: qp.n]
    objective = max(_typical(curvature * columns * columns), _typical(slope * columns)) or 1.0
    terms = sweeps.equilibrate(curvature / objective, terms)
    return Units(nearest_power_of_two(terms), float(nearest_power_of_two(objective)))


def nearest_power_of_two(values: Vector | float) -> Vector:
    return np.exp2(np.rint(np.log2(values)))


def _curvatures(H: HostMatrix) -> Vector:
    """The diagonal's sizes; where it is 0 beside other entries, as in an indefinite H, the row's largest."""
    diagonal = np.abs(H.diagonal())
    if diagonal.all() or isinstance(H, Operator):
        return diagonal
    if not is_scipy_sparse(H):
        sizes = abs(H) if isinstance(H, Resident) else np.abs(np.asarray(H))
        return np.where(diagonal == 0, sizes.max(axis=1), diagonal)
    hollow = (diagonal == 0) & (np.diff(H.indptr) > 0)
    if hollow.any():
        diagonal[hollow] = abs(H[hollow]).max(axis=1).toarray().ravel()
    return diagonal


def _solution_size(lower: Vector, upper: Vector, terms: Vector, curvature: Vector, slope: Vector) -> float:
    """What the bounds force the terms to be; failing that, what they or the objective allow."""
    lower, upper = lower / terms, upper / terms
    forced = _typical(np.maximum(lower, -upper))
    allowed = _typical(np.abs(np.concatenate([lower, upper])), negligible=0.0)
    # The objective holds x back only if most of the variables that it pushes are curved.
    pushed = (curvature > 0) & (slope > 0)
    held = 2 * np.count_nonzero(pushed) > np.count_nonzero(slope)
    wanted = _typical(slope[pushed] / (curvature * terms[: slope.size])[pushed]) if held else 0.0
    if 0 < forced < _NEGLIGIBLE * wanted:  # perhaps a rounded zero
        allowed = _typical(np.abs(np.concatenate([lower, upper])))
        return forced if forced > _NEGLIGIBLE * allowed else min(allowed, wanted)
    if forced > _LEAST_FORCED * allowed:
        return forced
    return min(allowed or np.inf, wanted or np.inf) if allowed or wanted else 1.0


def _typical(values: Vector, negligible: float = _NEGLIGIBLE) -> float:
    """The median of the positive finite values, or 0 if there are none."""
    values = np.sort(values[(values > 0) & (values < np.inf)])
    if not values.size:
        return 0.0
    return float(values[(values.searchsorted(negligible * values[-1]) + values.size - 1) // 2])
