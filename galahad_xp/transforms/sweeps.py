"""The sizes of A's entries, and the sweeps over them that find natural units. The objective joins as two more rows."""

from __future__ import annotations

from typing import Protocol

import numpy as np
import scipy.sparse as sp

from .._native import kernels
from ..backends.base import Backend
from ..backends.twins.sweeps import GEOMETRIC_SWEEPS, RUIZ_SWEEPS, SUM_SWEEPS, balance, equilibrate
from ..model.arrays import HostMatrix, compressed_rows
from ..model.resident import Resident
from ..model.types import Vector

_OBJECTIVE_ROWS = 2
# Long rows are read in strips of this many columns, whose units stay in cache.
_STRIP = 16_384
# An array with more places than this is swept faster as compressed rows, if less than this share of them is filled.
_LARGE_ARRAY, _SPARSE_SHARE = 4096, 0.1


class Sizes(Protocol):
    """|A|, where A is. Vectors come and go on the host, and units are stacked."""

    extremes: tuple[float, float]  # the least entry that is not 0, and the largest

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


def sizes_of(A: HostMatrix, backend: Backend | None = None) -> Sizes:
    """A `backend` on a GPU takes the longest sweeps over a sparse A."""
    if isinstance(A, Resident):
        return _ResidentSizes(abs(A))
    if isinstance(A, np.ndarray) and A.size > _LARGE_ARRAY:
        entries, places = kernels.count_entries(A, None, None)
        if entries < _SPARSE_SHARE * places:
            return _HostSizes(compressed_rows(*kernels.sparse_part(A, None, None, entries)))
    return _HostSizes(A, backend)


class _ResidentSizes:
    """On the GPU that holds A."""

    def __init__(self, sizes: Resident) -> None:
        self._xp = xp = sizes.xp
        self._sizes = array = sizes.array
        with array.device:
            self.extremes = float(xp.min(xp.where(array > 0, array, np.inf)).get()), float(xp.max(array).get())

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
    """On the host, dense or in compressed rows. The kernels drop the signs as they read the entries."""

    def __init__(self, A: Vector | sp.csr_array, backend: Backend | None = None) -> None:
        self._A = A
        self._backend = backend if backend and backend.gpu is not None else None
        self.extremes = kernels.extremes(A if isinstance(A, np.ndarray) else A.data)

    def filled_rows(self) -> Vector:
        return kernels.filled_rows(self._A, None)

    def row_peaks(self, columns: Vector) -> Vector:
        return kernels.row_peaks(self._A, columns)

    def column_totals(self, rows: Vector) -> Vector:
        return kernels.column_totals(self._A, rows)

    def above(self, floors: Vector, columns: Vector) -> Sizes:
        kept = kernels.entries_above(self._A, floors, columns)
        return self if kept is None else _HostSizes(compressed_rows(*kept), self._backend)

    def balance(self, curvature: Vector, slope: Vector) -> Vector:
        if self._backend and not isinstance(self._A, np.ndarray):
            found = self._backend.balanced(self._A, np.array([np.sqrt(curvature), slope]))
            if found:
                return np.concatenate([found[0], found[1][:-_OBJECTIVE_ROWS]])
        return kernels.balance(self._A, curvature, slope, GEOMETRIC_SWEEPS, SUM_SWEEPS, _STRIP)

    def equilibrate(self, curvature: Vector, terms: Vector) -> Vector:
        return kernels.equilibrate(self._A, curvature, terms, RUIZ_SWEEPS, _STRIP)
