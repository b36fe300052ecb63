"""A problem's natural units: those in which its entries, and its likely solution, are about 1.

They follow any rescaling of the rows, the variables or the objective, so what is measured in them
does not depend on the units that the user chose.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..backends.compiled import kernel
from ..model.arrays import HostMatrix, Vector
from ..model.operator import Operator
from ..model.optimality import Units
from ..model.problem import QP

# Geometric means undo any scaling at once, but are swayed by tiny entries; sums then discount those,
# and maxima (Ruiz) leave the bounded entries that a factorisation without pivoting wants.
_GEOMETRIC_SWEEPS, _SUM_SWEEPS, _RUIZ_SWEEPS = 8, 8, 6
# A value below this share of the largest of its kind is taken for a rounded zero.
_NEGLIGIBLE = 1e-9
_ROUNDING = 1e-16


def natural_units(qp: QP) -> Units:
    n, m = qp.n, qp.m
    A = qp.A if sp.issparse(qp.A) else sp.csr_array(qp.A)
    curvature, slope = _curvatures(qp.H), np.abs(qp.g)
    # The objective joins the balance as two more rows.
    curved, sloped = np.flatnonzero(curvature), np.flatnonzero(slope)
    indptr = np.concatenate([A.indptr, [A.nnz + curved.size, A.nnz + curved.size + sloped.size]])
    indices = np.concatenate([A.indices, curved, sloped], dtype=np.int32, casting="same_kind")
    sizes = np.concatenate([np.abs(A.data), np.sqrt(curvature[curved]), slope[sloped]])
    columns, rows, work = np.zeros(n), np.zeros(m + 2), np.zeros(n)
    counts = np.maximum(np.bincount(indices, minlength=n), 1.0)
    _balance(indptr, indices, np.log(sizes), sizes, counts, columns, rows, work)

    terms = np.concatenate([columns, rows[:m]])
    linked = np.concatenate([np.ones(n, dtype=bool), indptr[1 : m + 1] > indptr[:m]])
    terms *= _solution_size(qp.lower[linked], qp.upper[linked], terms[linked], curvature, slope)
    terms[~linked] = 1.0
    columns = terms[:n]
    objective = max(_typical(curvature * columns * columns), _typical(slope * columns)) or 1.0
    _equilibrate(indptr, indices, sizes, curvature / objective, columns, terms[n:], work)
    return Units(nearest_power_of_two(terms), float(nearest_power_of_two(objective)))


def nearest_power_of_two(values: Vector | float) -> Vector:
    return np.exp2(np.rint(np.log2(values)))


def _curvatures(H: HostMatrix) -> Vector:
    """The diagonal's sizes; where it is 0 beside other entries, as in an indefinite H, the row's largest."""
    diagonal = np.abs(H.diagonal())
    if diagonal.all() or isinstance(H, Operator):
        return diagonal
    hollow = (diagonal == 0) & (np.diff(H.indptr) > 0 if sp.issparse(H) else H.any(axis=1))
    if hollow.any():
        diagonal[hollow] = abs(sp.csr_array(H[hollow])).max(axis=1).toarray().ravel()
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
    if forced > _ROUNDING * allowed:
        return forced
    return min(allowed or np.inf, wanted or np.inf) if allowed or wanted else 1.0


def _typical(values: Vector, negligible: float = _NEGLIGIBLE) -> float:
    """The median of the positive finite values, or 0 if there are none."""
    values = np.sort(values[(values > 0) & (values < np.inf)])
    if not values.size:
        return 0.0
    return float(values[(values.searchsorted(negligible * values[-1]) + values.size - 1) // 2])


@kernel
def _balance(
    indptr: Vector,
    indices: Vector,
    logs: Vector,
    sizes: Vector,
    counts: Vector,
    columns: Vector,
    rows: Vector,
    work: Vector,
) -> None:
    """Find units that give sizes * columns / rows a mean of 1 in each row and column."""
    for sweep in range(_GEOMETRIC_SWEEPS + _SUM_SWEEPS):
        geometric = sweep < _GEOMETRIC_SWEEPS  # then the units are held as logarithms
        for i in range(rows.size):
            start, end, total = indptr[i], indptr[i + 1], 0.0
            if geometric:
                for k in range(start, end):
                    total += logs[k] + columns[indices[k]]
                for k in range(start, end):
                    work[indices[k]] += total / (end - start) - logs[k]
            else:
                for k in range(start, end):
                    total += sizes[k] * columns[indices[k]]
                rows[i] = total / (end - start) if end > start else 1.0
                for k in range(start, end):
                    work[indices[k]] += sizes[k] / rows[i]
        for j in range(columns.size):
            mean, work[j] = work[j] / counts[j], 0.0
            if geometric:
                columns[j] = np.exp(mean) if sweep == _GEOMETRIC_SWEEPS - 1 else mean
            elif mean > 0:
                columns[j] = 1 / mean


@kernel
def _equilibrate(
    indptr: Vector, indices: Vector, sizes: Vector, curvature: Vector, columns: Vector, rows: Vector, work: Vector
) -> None:
    """Ruiz's method: bring the largest entry of each row and column of [diag(H) A'; A 0] towards 1."""
    for _ in range(_RUIZ_SWEEPS):
        for j in range(columns.size):
            work[j] = curvature[j] * columns[j] * columns[j]
        for i in range(rows.size):
            most, inverse = 0.0, 1 / rows[i]
            for k in range(indptr[i], indptr[i + 1]):
                entry = sizes[k] * columns[indices[k]] * inverse
                most, work[indices[k]] = max(most, entry), max(work[indices[k]], entry)
            if most > 0:
                rows[i] *= np.sqrt(most)
        for j in range(columns.size):
            if work[j] > 0:
                columns[j] /= np.sqrt(work[j])
