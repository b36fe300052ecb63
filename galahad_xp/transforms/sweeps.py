"""The sizes of A's entries, and the sweeps over them that find natural units. The objective joins as two more rows."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ..backends.host.sweeps import SparseSizes
from ..backends.twins.sweeps import balance, equilibrate
from ..model.arrays import HostMatrix, is_scipy_sparse
from ..model.resident import Resident
from ..model.types import Vector

_OBJECTIVE_ROWS = 2


class Sizes(Protocol):
    """|A|, where A is. Vectors come and go on the host, and units are stacked."""

    def extremes(self) -> tuple[float, float]:
        """The least entry that is not 0, and the largest."""

    def filled_rows(self) -> Vector:
        """Which rows have an entry."""

    def row_peaks(self, columns: Vector) -> Vector:
        """The largest entry of each row, with the columns in these units."""

    def column_totals(self, rows: Vector) -> Vector:
        """The sum of each column, with these weights on the rows."""

    def above(self, floors: Vector, columns: Vector) -> Sizes:
        """Only the entries that exceed their row's floor, with the columns in these units."""

    def balance(self, curvature: Vector, slope: Vector) -> Vector:
        """Units that give the entries a mean of 1 in each row and column."""

    def equilibrate(self, curvature: Vector, terms: Vector) -> Vector:
        """Units near these that make the largest entry of each row and column about 1."""


def sizes_of(A: HostMatrix) -> Sizes:
    if isinstance(A, Resident):
        return _ResidentSizes(abs(A))
    m, n = A.shape
    if is_scipy_sparse(A):
        return _HostSizes(A.indptr, A.indices, np.abs(A.data), n)
    entries = np.asarray(A).ravel()
    places = np.flatnonzero(entries)
    return _HostSizes(places.searchsorted(np.arange(m + 1) * n), places % n, np.abs(entries[places]), n)


class _ResidentSizes:
    """On the GPU that holds A."""

    def __init__(self, sizes: Resident) -> None:
        self._xp = sizes.xp
        self._sizes = sizes.array

    def extremes(self) -> tuple[float, float]:
        xp, sizes = self._xp, self._sizes
        with sizes.device:
            return float(xp.min(xp.where(sizes > 0, sizes, np.inf)).get()), float(xp.max(sizes).get())

    def filled_rows(self) -> Vector:
        return Resident(self._sizes).row_counts() > 0

    def row_peaks(self, columns: Vector) -> Vector:
        with self._sizes.device:
            return self._xp.max(self._sizes * self._xp.asarray(columns), axis=1).get()

    def column_totals(self, rows: Vector) -> Vector:
        return Resident(self._sizes).T @ rows

    def above(self, floors: Vector, columns: Vector) -> Sizes:
        xp, sizes = self._xp, self._sizes
        with sizes.device:
            kept = sizes * xp.asarray(columns) > xp.asarray(floors)[:, None]
            return _ResidentSizes(Resident(xp.where(kept, sizes, 0.0)))

    def balance(self, curvature: Vector, slope: Vector) -> Vector:
        xp = self._xp
        objective = np.array([np.sqrt(curvature), slope])
        with self._sizes.device:
            columns, rows = balance(xp, xp.concat([self._sizes, xp.asarray(objective)]))
            return xp.concat([columns, rows[:-_OBJECTIVE_ROWS]]).get()

    def equilibrate(self, curvature: Vector, terms: Vector) -> Vector:
        xp, n = self._xp, curvature.size
        with self._sizes.device:
            units = equilibrate(xp, self._sizes, xp.asarray(curvature), xp.asarray(terms[:n]), xp.asarray(terms[n:]))
            return xp.concat(units).get()


class _HostSizes:
    """On the host, as the compressed rows of the entries that are not 0."""

    def __init__(self, indptr: Vector, indices: Vector, sizes: Vector, n: int) -> None:
        self._indptr = indptr.astype(np.int64)
        self._indices = indices.astype(np.int32, copy=False)
        self._sizes = sizes
        self._n = n

    def extremes(self) -> tuple[float, float]:
        return self._sizes.min(initial=np.inf), self._sizes.max(initial=0.0)

    def filled_rows(self) -> Vector:
        return self._indptr[:-1] < self._indptr[1:]

    def row_peaks(self, columns: Vector) -> Vector:
        starts = self._indptr[:-1]
        filled = self.filled_rows()
        peaks = np.zeros(starts.size)
        peaks[filled] = np.maximum.reduceat(self._sizes * columns[self._indices], starts[filled])
        return peaks

    def column_totals(self, rows: Vector) -> Vector:
        return np.bincount(self._indices, self._sizes * self._for_each_entry(rows), minlength=self._n)

    def above(self, floors: Vector, columns: Vector) -> Sizes:
        kept = np.flatnonzero(self._sizes * columns[self._indices] > self._for_each_entry(floors))
        return _HostSizes(kept.searchsorted(self._indptr), self._indices[kept], self._sizes[kept], self._n)

    def _for_each_entry(self, rows: Vector) -> Vector:
        return np.repeat(rows, np.diff(self._indptr))

    def balance(self, curvature: Vector, slope: Vector) -> Vector:
        curved, sloped = np.flatnonzero(curvature), np.flatnonzero(slope)
        count = self._sizes.size
        indptr = np.concatenate([self._indptr, [count + curved.size, count + curved.size + sloped.size]])
        indices = np.concatenate([self._indices, curved, sloped], dtype=np.int32, casting="same_kind")
        sizes = np.concatenate([self._sizes, np.sqrt(curvature[curved]), slope[sloped]])
        return SparseSizes(indptr, indices, sizes, self._n).balance()[:-_OBJECTIVE_ROWS]

    def equilibrate(self, curvature: Vector, terms: Vector) -> Vector:
        return SparseSizes(self._indptr, self._indices, self._sizes, self._n).equilibrate(curvature, terms)
