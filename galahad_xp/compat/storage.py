"""GALAHAD's storage schemes for H and A."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..model.arrays import HostMatrix, as_vector
from ..model.options import check_count, suggestion
from ..model.types import Data, Vector
from .failure import Code, Failure

_GENERAL = ("dense", "dense_by_columns", "coordinate", "sparse_by_rows", "sparse_by_columns")
_FROM_WEIGHTS = "shifted_least_distance"
_SYMMETRIC = ("dense", "coordinate", "sparse_by_rows", "diagonal", "scaled_identity", "identity", "zero", "none")
_SCHEMES = {"A": _GENERAL, "Ao": _GENERAL, "H": (*_SYMMETRIC, _FROM_WEIGHTS)}

# The arguments that describe a matrix: its type, ne, row, col and ptr.
Storage = tuple[str, int, Data, Data, Data]


def leading(name: str, values: Data, count: int) -> Vector:
    """The first entries of an array, which may be longer, as in Fortran."""
    vector = np.zeros(0) if values is None or not count else as_vector(name, values, None)
    if vector.size < count:
        raise ValueError(f"{name} must have {count} entries, but has {vector.size}")
    return vector[:count]


class Pattern:
    """Where the values of H (its lower triangle) or of A go."""

    def __init__(self, name: str, shape: tuple[int, int], storage: Storage) -> None:
        kind, ne, row, col, ptr = storage
        self._name = name
        self.shape = shape
        self._kind = str(kind).strip().lower()
        if self._kind not in _SCHEMES[name]:
            raise ValueError(f"unknown {name}_type {kind!r}; {suggestion(self._kind, _SCHEMES[name])}")
        m, n = shape
        self._rows = self._columns = np.zeros(0, np.int64)
        if self._kind == "coordinate":
            check_count(f"{name}_ne", ne)
            self._rows = self._indices("row", row, ne, m)
            self._columns = self._indices("col", col, ne, n)
        elif self._kind == "sparse_by_rows":
            self._rows = self._expanded(ptr, m)
            self._columns = self._indices("col", col, self._rows.size, n)
        elif self._kind == "sparse_by_columns":
            self._columns = self._expanded(ptr, n)
            self._rows = self._indices("row", row, self._columns.size, m)
        elif self._kind in ("diagonal", "scaled_identity", "identity"):
            self._rows = self._columns = np.arange(n)
        above_diagonal = self._rows < self._columns
        if name == "H" and above_diagonal.any():
            k = above_diagonal.argmax()
            raise Failure(Code.UPPER_ENTRY, f"H[{self._rows[k]}, {self._columns[k]}] is above the diagonal")

    def _indices(self, part: str, values: Data, count: int, limit: float) -> Vector:
        indices = leading(f"{self._name}_{part}", values, count)
        bad = (indices < 0) | (indices >= limit) | (indices != np.floor(indices))
        if bad.any():
            k = bad.argmax()
            raise ValueError(
                f"{self._name}_{part}[{k}] is {indices[k]:g}, which is no index below {limit:g}; they count from 0"
            )
        return indices.astype(np.int64)

    def _expanded(self, ptr: Data, lines: int) -> Vector:
        starts = self._indices("ptr", ptr, lines + 1 if lines else 0, 2**31)
        if lines and (starts[0] or (np.diff(starts) < 0).any()):
            raise ValueError(f"{self._name}_ptr must start at 0 and never fall")
        return np.repeat(np.arange(lines), np.diff(starts))

    def matrix(self, values: Data) -> HostMatrix:
        """Duplicate entries are summed."""
        name = f"{self._name}_val"
        m, n = self.shape
        if self._kind == _FROM_WEIGHTS:
            raise ValueError(f"H_type is {_FROM_WEIGHTS!r}, which needs solve_sldqp")
        if self._kind.startswith("dense") and self._name != "H":
            return leading(name, values, m * n).reshape(m, n, order="C" if self._kind == "dense" else "F")
        if self._kind == "dense":
            lower = np.zeros((n, n))
            lower[np.tri(n, dtype=bool)] = leading(name, values, n * (n + 1) // 2)
            return lower + np.tril(lower, -1).T
        if self._kind == "identity":
            entries = np.ones(n)
        elif self._kind == "scaled_identity":
            entries = np.repeat(leading(name, values, 1), n)
        else:
            entries = leading(name, values, self._rows.size)
        matrix = sp.csr_array((entries, (self._rows, self._columns)), shape=self.shape)
        return matrix + sp.tril(matrix, -1).T if self._name == "H" else matrix
