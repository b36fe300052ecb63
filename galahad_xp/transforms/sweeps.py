"""The sweeps over A that find a problem's natural units. The objective joins them as two more rows."""

from __future__ import annotations

import numpy as np

from ..backends.host.patterns import as_csr
from ..backends.host.sweeps import SparseSizes
from ..backends.twins.sweeps import balance, equilibrate
from ..model.arrays import HostMatrix
from ..model.resident import Resident
from ..model.types import Vector

_OBJECTIVE_ROWS = 2


class ResidentSweeps:
    """On the GPU that holds A. Units come and go stacked, on the host."""

    def __init__(self, A: Resident, curvature: Vector, slope: Vector) -> None:
        xp = self._xp = A.xp
        self._device = A.array.device
        objective = np.array([np.sqrt(curvature), slope])
        with self._device:
            self._sizes = xp.concat([xp.abs(A.array), xp.asarray(objective)])

    def balance(self) -> Vector:
        with self._device:
            columns, rows = balance(self._xp, self._sizes)
            return self._xp.concat([columns, rows[:-_OBJECTIVE_ROWS]]).get()

    def equilibrate(self, curvature: Vector, terms: Vector) -> Vector:
        xp, n = self._xp, curvature.size
        with self._device:
            sizes = self._sizes[:-_OBJECTIVE_ROWS, :]
            units = equilibrate(xp, sizes, xp.asarray(curvature), xp.asarray(terms[:n]), xp.asarray(terms[n:]))
            return xp.concat(units).get()


class HostSweeps:
    """The same on the host, over the entries that are not 0."""

    def __init__(self, A: HostMatrix, curvature: Vector, slope: Vector) -> None:
        sparse = as_csr(A)
        curved, sloped = np.flatnonzero(curvature), np.flatnonzero(slope)
        objective_ends = [sparse.nnz + curved.size, sparse.nnz + curved.size + sloped.size]
        indptr = np.concatenate([sparse.indptr, objective_ends])
        indices = np.concatenate([sparse.indices, curved, sloped], dtype=np.int32, casting="same_kind")
        sizes = np.concatenate([np.abs(sparse.data), np.sqrt(curvature[curved]), slope[sloped]])
        self._sizes = SparseSizes(indptr, indices, sizes, curvature.size)

    def balance(self) -> Vector:
        return self._sizes.balance()[:-_OBJECTIVE_ROWS]

    def equilibrate(self, curvature: Vector, terms: Vector) -> Vector:
        return self._sizes.equilibrate(curvature, terms)
