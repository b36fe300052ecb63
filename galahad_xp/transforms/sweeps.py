"""The sweeps over A that find a problem's natural units. The objective joins them as two more rows."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from ..backends.host.compiled import kernel, pointer
from ..backends.host.patterns import as_csr
from ..model.arrays import HostMatrix
from ..model.resident import Resident
from ..model.types import Vector

# Geometric means undo any scaling at once, but are swayed by tiny entries; sums then discount those,
# and maxima (Ruiz) leave the bounded entries that a factorisation without pivoting wants.
_GEOMETRIC_SWEEPS, _SUM_SWEEPS, _RUIZ_SWEEPS = 8, 8, 6
# Long rows are read in strips of this many columns, whose units stay in cache, if that leaves pieces this long.
_STRIP, _SHORTEST_PIECE = 16_384, 32


class ResidentSweeps:
    """On the GPU that holds A. It is also the plain statement of what `HostSweeps` computes."""

    def __init__(self, A: Resident, curvature: Vector, slope: Vector) -> None:
        xp = self._xp = A.xp
        self._device = A.array.device
        with self._device:
            self._sizes = xp.concat([xp.abs(A.array), xp.asarray(np.array([np.sqrt(curvature), slope]))])

    def balance(self) -> Vector:
        """Stacked units that give the entries, times their column's over their row's, a mean of 1 both ways."""
        xp, sizes = self._xp, self._sizes
        with self._device:
            present, logs = xp.astype(sizes > 0, xp.float64), xp.log(xp.where(sizes > 0, sizes, 1.0))
            in_column, in_row = (xp.maximum(xp.sum(present, axis=axis), 1.0) for axis in (0, 1))
            column_logs, row_logs = (xp.sum(logs, axis=axis) for axis in (0, 1))
            columns = xp.zeros_like(in_column)
            for _ in range(_GEOMETRIC_SWEEPS):
                rows = (row_logs + present @ columns) / in_row
                columns = (present.T @ rows - column_logs) / in_column
            columns = xp.exp(columns)
            for _ in range(_SUM_SWEEPS):
                rows = sizes @ columns / in_row
                rows = xp.where(rows > 0, rows, 1.0)
                mean = sizes.T @ (1 / rows) / in_column
                columns = xp.where(mean > 0, 1 / mean, columns)
            return xp.concat([columns, rows[:-2]]).get()

    def equilibrate(self, curvature: Vector, terms: Vector) -> Vector:
        """Ruiz's method: bring the largest entry of each row and column of [diag(curvature) A'; A 0] towards 1."""
        xp = self._xp
        with self._device:
            diagonal, columns, rows = map(xp.asarray, (curvature, *np.split(terms, [curvature.size])))
            for _ in range(_RUIZ_SWEEPS):
                entries = self._sizes[:-2, :] * columns / rows[:, None]
                in_column = xp.maximum(diagonal * columns * columns, xp.max(entries, axis=0))
                in_row = xp.max(entries, axis=1)
                columns = columns / xp.sqrt(xp.where(in_column > 0, in_column, 1.0))
                rows = rows * xp.sqrt(xp.where(in_row > 0, in_row, 1.0))
            return xp.concat([columns, rows]).get()


class HostSweeps:
    def __init__(self, A: HostMatrix, curvature: Vector, slope: Vector) -> None:
        A = as_csr(A)
        self._m, self._n = A.shape
        curved, sloped = np.flatnonzero(curvature), np.flatnonzero(slope)
        indptr = np.concatenate([A.indptr, [A.nnz + curved.size, A.nnz + curved.size + sloped.size]])
        self._indices = np.concatenate([A.indices, curved, sloped], dtype=np.int32, casting="same_kind")
        self._sizes = np.concatenate([np.abs(A.data), np.sqrt(curvature[curved]), slope[sloped]])
        self._pattern = *_strips(indptr, self._indices, self._n), self._indices

    def balance(self) -> Vector:
        n, rows, sizes = self._n, self._m + 2, self._sizes
        counts, terms = np.maximum(np.bincount(self._indices, minlength=n), 1.0), np.zeros(n + rows)
        _balance(*self._pattern, np.log(sizes), sizes, counts, terms[:n], terms[n:], np.zeros(n), np.zeros(rows))
        return terms[:-2]

    def equilibrate(self, curvature: Vector, terms: Vector) -> Vector:
        n, terms = self._n, terms.copy()
        _equilibrate(*self._pattern, self._sizes, curvature, terms[:n], terms[n:], np.zeros(n), np.zeros(self._m))
        return terms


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
    """Each pass over a strip ends one sweep, with its columns, and begins the next, with the rows' totals.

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
