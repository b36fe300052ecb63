"""A problem's natural units: those in which its entries, and its likely solution, are about 1.

They follow any rescaling of the rows, the variables or the objective, so what is measured in them
does not depend on the units that the user chose.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from ..backends.compiled import kernel, pointer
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
# Long rows are read in strips of this many columns, whose units stay in cache, if that leaves pieces this long.
_STRIP, _SHORTEST_PIECE = 16_384, 32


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
    counts, strips = np.maximum(np.bincount(indices, minlength=n), 1.0), _strips(indptr, indices, n)
    _balance(*strips, indices, np.log(sizes), sizes, counts, columns, rows, work, np.zeros(m + 2))

    terms = np.concatenate([columns, rows[:m]])
    linked = np.concatenate([np.ones(n, dtype=bool), indptr[1 : m + 1] > indptr[:m]])
    terms *= _solution_size(qp.lower[linked], qp.upper[linked], terms[linked], curvature, slope)
    terms[~linked] = 1.0
    columns = terms[:n]
    objective = max(_typical(curvature * columns * columns), _typical(slope * columns)) or 1.0
    _equilibrate(*strips, indices, sizes, curvature / objective, columns, terms[n:], work, np.zeros(m))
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


def _strips(indptr: Vector, indices: Vector, n: int) -> tuple[Vector, Vector]:
    """The first column of each strip, and where each row enters it: (strips + 1,) and (strips + 1, rows)."""
    count = min(n // _STRIP, indices.size // (_SHORTEST_PIECE * indptr.size))
    if count <= 1:
        return np.array([0, n]), np.array([indptr[:-1], indptr[1:]])
    edges = np.arange(count + 1) * n // count
    keys = edges.astype(indices.dtype)
    return edges, np.column_stack([start + indices[start:end].searchsorted(keys) for start, end in pairwise(indptr)])


@kernel
def _balance(
    edges: Vector,
    cuts: Vector,
    indices: Vector,
    logs: Vector,
    sizes: Vector,
    counts: Vector,
    columns: Vector,
    rows: Vector,
    work: Vector,
    totals: Vector,
) -> None:
    """Find units that give sizes * columns / rows a mean of 1 in each row and column.

    Each pass over a strip ends one sweep, with its columns, and begins the next, with the rows' totals.
    The geometric sweeps hold the units as logarithms.
    """
    index, log, size = pointer(indices, 0), pointer(logs, 0), pointer(sizes, 0)
    column, gathered, sweeps = pointer(columns, 0), pointer(work, 0), _GEOMETRIC_SWEEPS + _SUM_SWEEPS
    for done in range(sweeps + 1):
        for strip in range(edges.size - 1):
            for i in range(rows.size if done else 0):
                row = rows[i]
                for k in range(cuts[strip, i], cuts[strip + 1, i]):
                    gathered[index[k]] += row - log[k] if done <= _GEOMETRIC_SWEEPS else size[k] / row
            for j in range(edges[strip], edges[strip + 1]):
                mean, gathered[j] = gathered[j] / counts[j], 0.0
                if done <= _GEOMETRIC_SWEEPS:
                    column[j] = np.exp(mean) if done == _GEOMETRIC_SWEEPS else mean
                elif mean > 0:
                    column[j] = 1 / mean
            for i in range(rows.size if done < sweeps else 0):
                total = totals[i]
                for k in range(cuts[strip, i], cuts[strip + 1, i]):
                    total += log[k] + column[index[k]] if done < _GEOMETRIC_SWEEPS else size[k] * column[index[k]]
                totals[i] = total
        for i in range(rows.size if done < sweeps else 0):
            length = cuts[-1, i] - cuts[0, i]
            rows[i], totals[i] = totals[i] / length if length else 1.0, 0.0


@kernel
def _equilibrate(
    edges: Vector,
    cuts: Vector,
    indices: Vector,
    sizes: Vector,
    curvature: Vector,
    columns: Vector,
    rows: Vector,
    work: Vector,
    peaks: Vector,
) -> None:
    """Ruiz's method: bring the largest entry of each row and column of [diag(H) A'; A 0] towards 1."""
    index, size, column, peak = pointer(indices, 0), pointer(sizes, 0), pointer(columns, 0), pointer(work, 0)
    for _ in range(_RUIZ_SWEEPS):
        for strip in range(edges.size - 1):
            for j in range(edges[strip], edges[strip + 1]):
                peak[j] = curvature[j] * column[j] * column[j]
            for i in range(rows.size):
                most, inverse = peaks[i], 1 / rows[i]
                for k in range(cuts[strip, i], cuts[strip + 1, i]):
                    entry = size[k] * column[index[k]] * inverse
                    most, peak[index[k]] = max(most, entry), max(peak[index[k]], entry)
                peaks[i] = most
            for j in range(edges[strip], edges[strip + 1]):
                if peak[j] > 0:
                    column[j] /= np.sqrt(peak[j])
        for i in range(rows.size):
            if peaks[i] > 0:
                rows[i] *= np.sqrt(peaks[i])
            peaks[i] = 0.0
