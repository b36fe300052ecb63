"""Rows that only bound a variable, as modelling tools write them."""

from __future__ import annotations

import dataclasses

import numpy as np
import scipy.sparse as sp

from ..model.result import Result
from ..model.types import Vector


class BoundRows:
    """The rows with one entry, of 1 or -1, which are bounds in the same units. `others` are the rest of A."""

    def __init__(self, A: sp.csr_array, *, leave_them: bool = False) -> None:
        (single,) = np.nonzero((np.diff(A.indptr) == 1) & (not leave_them))
        self._rows = single[np.abs(A.data[A.indptr[single]]) == 1]
        self._columns, self._signs = A.indices[A.indptr[self._rows]], A.data[A.indptr[self._rows]]
        self._is_kept = np.ones(A.shape[0], bool)
        self._is_kept[self._rows] = False
        self._A, self.others = A, A[self._is_kept]

    def bounds(self, c_l: Vector, c_u: Vector, x_l: Vector, x_u: Vector) -> dict[str, Vector]:
        """Those of the problem without these rows."""
        ends = self._signs * c_l[self._rows], self._signs * c_u[self._rows]
        lower, upper = np.where(self._signs > 0, *ends), np.where(self._signs < 0, *ends)
        x_l, x_u = x_l.copy(), x_u.copy()
        np.maximum.at(x_l, self._columns, lower)
        np.minimum.at(x_u, self._columns, upper)
        self._sets_lower = np.isfinite(lower) & (lower == x_l[self._columns])
        self._sets_upper = np.isfinite(upper) & (upper == x_u[self._columns])
        return {"c_l": c_l[self._is_kept], "c_u": c_u[self._is_kept], "x_l": x_l, "x_u": x_u}

    def restored(self, result: Result) -> Result:
        """In terms of all the rows."""
        y, z = self._spread(result.y, result.z)
        c_stat, x_stat = self._spread(-result.c_stat, -result.x_stat)
        proof = result.certificate
        if proof and proof.y is not None and proof.z is not None:
            proof_y, proof_z = self._spread(proof.y, proof.z)
            proof = dataclasses.replace(proof, y=proof_y, z=proof_z)
        return dataclasses.replace(
            result, c=self._A @ result.x, y=y, z=z, certificate=proof, c_stat=-c_stat, x_stat=-x_stat
        )

    def _spread(self, y: Vector, z: Vector) -> tuple[Vector, Vector]:
        """A variable's multiplier goes to the first row that sets the bound that it leans on."""
        leaning = z[self._columns]
        (owners,) = np.nonzero(np.where(leaning > 0, self._sets_lower, self._sets_upper))
        owners = owners[np.unique(self._columns[owners], return_index=True)[1]]
        whole, z = np.zeros(self._is_kept.size, y.dtype), z.copy()
        whole[self._is_kept] = y
        whole[self._rows[owners]] = self._signs[owners] * leaning[owners]
        z[self._columns[owners]] = 0
        return whole, z
