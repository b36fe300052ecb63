"""The sweeps that scale a sparse matrix on the CPU. Their twins are in `twins/sweeps.py`."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from ...model.types import Vector
from ..twins.sweeps import GEOMETRIC_SWEEPS, RUIZ_SWEEPS, SUM_SWEEPS
from .compiled import kernel, pointer

# Long rows are read in strips of this many columns, whose units stay in cache, if that leaves pieces this long.
_STRIP, _SHORTEST_PIECE = 16_384, 32


class SparseSizes:
    """The positive entries of a matrix with n columns, in compressed rows. Units are stacked, columns first."""

    def __init__(self, indptr: Vector, indices: Vector, sizes: Vector, n: int) -> None:
        self._m, self._n = indptr.size - 1, n
        self._indices = indices
        self._sizes = sizes
        self._edges, self._cuts = _strips(indptr, indices, n)

    def balance(self) -> Vector:
        m, n = self._m, self._n
        pattern = self._edges, self._cuts, self._indices
        counts = np.maximum(np.bincount(self._indices, minlength=n), 1.0)
        units = np.zeros(n + m)
        _balance(*pattern, np.log(self._sizes), self._sizes, counts, units[:n], units[n:], np.zeros(n), np.zeros(m))
        return units

    def equilibrate(self, curvature: Vector, units: Vector) -> Vector:
        """Only the leading rows, for which there are units, take part."""
        m, n = units.size - self._n, self._n
        pattern = self._edges, self._cuts, self._indices
        units = units.copy()
        _equilibrate(*pattern, self._sizes, curvature, units[:n], units[n:], np.zeros(n), np.zeros(m))
        return units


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
    column, gathered = pointer(columns, 0), pointer(work, 0)
    sweeps = GEOMETRIC_SWEEPS + SUM_SWEEPS
    for done in range(sweeps + 1):
        for strip in range(edges.size - 1):
            for i in range(rows.size if done else 0):
                row = rows[i]
                for k in range(cuts[strip, i], cuts[strip + 1, i]):
                    gathered[index[k]] += row - log[k] if done <= GEOMETRIC_SWEEPS else size[k] / row
            for j in range(edges[strip], edges[strip + 1]):
                mean = gathered[j] / counts[j]
                gathered[j] = 0.0
                if done <= GEOMETRIC_SWEEPS:
                    column[j] = np.exp(mean) if done == GEOMETRIC_SWEEPS else mean
                elif mean > 0:
                    column[j] = 1 / mean
            for i in range(rows.size if done < sweeps else 0):
                total = totals[i]
                for k in range(cuts[strip, i], cuts[strip + 1, i]):
                    total += log[k] + column[index[k]] if done < GEOMETRIC_SWEEPS else size[k] * column[index[k]]
                totals[i] = total
        for i in range(rows.size if done < sweeps else 0):
            length = cuts[-1, i] - cuts[0, i]
            rows[i] = totals[i] / length if length else 1.0
            totals[i] = 0.0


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
    for _ in range(RUIZ_SWEEPS):
        for strip in range(edges.size - 1):
            for j in range(edges[strip], edges[strip + 1]):
                peak[j] = curvature[j] * column[j] * column[j]
            for i in range(rows.size):
                most, inverse = peaks[i], 1 / rows[i]
                for k in range(cuts[strip, i], cuts[strip + 1, i]):
                    entry = size[k] * column[index[k]] * inverse
                    most = max(most, entry)
                    peak[index[k]] = max(peak[index[k]], entry)
                peaks[i] = most
            for j in range(edges[strip], edges[strip + 1]):
                if peak[j] > 0:
                    column[j] /= np.sqrt(peak[j])
        for i in range(rows.size):
            if peaks[i] > 0:
                rows[i] *= np.sqrt(peaks[i])
            peaks[i] = 0.0
