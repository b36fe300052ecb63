"""A dense matrix that stays on the GPU where the caller has it."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from .arrays import HostMatrix, cupy_view, gpu_of, is_scipy_sparse
from .types import Vector

if TYPE_CHECKING:
    from cupy import ndarray as CupyArray

_Method = TypeVar("_Method", bound=Callable[..., object])


def _on_its_device(method: _Method) -> _Method:
    @functools.wraps(method)
    def activated(self: Resident, *arguments: object, **keywords: object) -> object:
        with self.array.device:
            return method(self, *arguments, **keywords)

    return cast("_Method", activated)


class Resident:
    """A float64 CuPy matrix for host code to use as it would a NumPy one: vectors go in and come out on the host.

    Work that needs every entry on the host gets a copy from `numpy.asarray`.
    """

    def __init__(self, array: CupyArray) -> None:
        from array_api_compat import cupy

        self.array = array
        self.xp = cupy
        self.shape, self.dtype = array.shape, array.dtype

    @classmethod
    def of(cls, value: Any) -> Resident | None:
        """None unless the value is a finite real matrix on a GPU. The host's checks then name any fault."""
        if gpu_of(value) is None or len(value.shape) != 2 or 0 in value.shape:
            return None
        with contextlib.suppress(ImportError, MemoryError), (array := cupy_view(value)).device:
            if array.dtype.kind in "biuf":
                matrix = cls(array.astype(np.float64, copy=False))
                return matrix if matrix.xp.all(matrix.xp.isfinite(matrix.array)) else None
        return None

    @_on_its_device
    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Vector:
        return np.ascontiguousarray(self.array.get(), dtype)

    def __reduce__(self) -> tuple[object, ...]:
        return np.asarray, (np.asarray(self),)  # a device does not outlive its process

    @property
    def T(self) -> Resident:
        return Resident(self.array.T)

    @_on_its_device
    def __matmul__(self, vector: Vector) -> Vector:
        return (self.array @ self.xp.asarray(vector)).get()

    @_on_its_device
    def __getitem__(self, key: Vector | slice | tuple[slice, Vector]) -> Resident:
        """matrix[rows] or matrix[:, columns], by a mask or by indices."""
        axis, chosen = (1, key[1]) if isinstance(key, tuple) else (0, key)
        indices = np.arange(self.shape[axis])[chosen]
        return Resident(self.xp.take(self.array, self.xp.asarray(indices), axis=axis))

    @_on_its_device
    def __neg__(self) -> Resident:
        return Resident(-self.array)

    @_on_its_device
    def __abs__(self) -> Resident:
        return Resident(self.xp.abs(self.array))

    @_on_its_device
    def __mul__(self, other: Resident) -> Resident:
        return Resident(self.array * other.array)

    @_on_its_device
    def copy(self) -> Resident:
        return Resident(self.array.copy())

    @_on_its_device
    def max(self, axis: int | None = None) -> Vector:
        return self.xp.max(self.array, axis=axis).get()

    @_on_its_device
    def diagonal(self, offset: int = 0) -> Vector:
        return self.xp.linalg.diagonal(self.array, offset=offset).get()

    @_on_its_device
    def with_diagonal(self, diagonal: Vector) -> Resident:
        array = self.array.copy()
        places = self.xp.arange(self.shape[0])
        array[places, places] = self.xp.asarray(diagonal)
        return Resident(array)

    @_on_its_device
    def scaled(self, rows: Vector, columns: Vector) -> Resident:
        array = self.array * self.xp.asarray(columns)
        array *= self.xp.asarray(rows)[:, None]
        return Resident(array)

    @_on_its_device
    def row_counts(self) -> Vector:
        return self.xp.count_nonzero(self.array, axis=1).get()

    @_on_its_device
    def nonzeros(self) -> sp.csr_array:
        """On the host. The zeros do not cross."""
        rows, columns = self.xp.nonzero(self.array)
        return sp.csr_array((self.array[rows, columns].get(), (rows.get(), columns.get())), shape=self.shape)

    @_on_its_device
    def symmetrized(self, allowed: float) -> Resident | None:
        """None if the asymmetry anywhere is more than this share of the diagonal there."""
        xp, array = self.xp, self.array
        if xp.all(array == array.T):
            return self
        roots = xp.sqrt(xp.abs(xp.linalg.diagonal(array)))
        rounded = xp.all(xp.abs(array - array.T) <= allowed * roots[:, None] * roots)
        return Resident((array + array.T) / 2) if rounded else None


def on_host(matrix: HostMatrix) -> HostMatrix:
    return np.asarray(matrix) if isinstance(matrix, Resident) else matrix


def row_counts(matrix: HostMatrix) -> Vector:
    """The entries that are not 0 in each row, of a matrix of any kind."""
    if isinstance(matrix, Resident):
        return matrix.row_counts()
    return np.diff(matrix.indptr) if is_scipy_sparse(matrix) else np.count_nonzero(np.asarray(matrix), axis=1)
