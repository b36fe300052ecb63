"""Bring a caller's arrays to the host as checked float64 data, and send answers back in kind."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, TypeGuard

import numpy as np
import scipy.sparse as sp

from .._native import kernels
from .types import Array, Vector

if TYPE_CHECKING:
    from cupy import ndarray as CupyArray


class HostMatrix(Protocol):
    """What a two-dimensional ndarray, a canonical csr_array and a Resident have in common."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def T(self) -> HostMatrix: ...
    def __matmul__(self, vector: Any, /) -> Vector: ...
    def __mul__(self, other: Any, /) -> HostMatrix: ...
    def __getitem__(self, key: Any, /) -> HostMatrix: ...
    def __neg__(self) -> HostMatrix: ...
    def __abs__(self) -> HostMatrix: ...
    def diagonal(self) -> Vector: ...
    def max(self) -> Any: ...
    def copy(self) -> HostMatrix: ...


_DLPACK_CUDA, _DLPACK_MANAGED = 2, 13
_BROKEN = 2  # a `Flaw` of kernels/host/problem.cpp
_DAMAGED = "{} is a damaged sparse matrix: its indices do not fit its shape"
_FLOAT64 = np.dtype(np.float64)


@dataclass(frozen=True)
class Origin:
    """The library and device of the caller's arrays; the defaults mean NumPy."""

    namespace: Any = None
    device: object = None
    gpu: int | None = None

    @classmethod
    def of(cls, *values: object) -> Origin:
        """The origin of the first value that is on a GPU, or failing that of the first that is not NumPy's."""
        found = []
        for value in values:
            array = getattr(value, "data", None) if _is_cupy_sparse(value) else value
            if is_foreign(array):
                from array_api_compat import array_namespace, device

                found.append(cls(array_namespace(array), device(array), gpu_of(array)))
        gpus = sorted({origin.gpu for origin in found if origin.gpu is not None})
        if len(gpus) > 1:
            raise ValueError(f"the data are on cuda:{gpus[0]} and cuda:{gpus[1]}; move them all to one device")
        return min(found, key=lambda origin: origin.gpu is None, default=HOST)

    def __reduce__(self) -> tuple[object, ...]:
        return Origin, ()  # a device does not outlive its process

    def convert(self, array: Array) -> Vector:
        """The array in the caller's kind. Results are annotated as NumPy's, which the other kinds resemble."""
        converted = array
        if self.namespace is not None:
            from array_api_compat import array_namespace

            if is_foreign(array) and array_namespace(array) is not self.namespace:
                converted = self.namespace.from_dlpack(_compact(array))
            else:
                converted = self.namespace.asarray(array, device=self.device)
        return converted  # type: ignore[return-value]


HOST = Origin()


def _compact(array: CupyArray) -> CupyArray:
    """JAX takes no slice through DLPack."""
    if array.flags.c_contiguous:
        return array
    with array.device:
        return array.copy()


def is_float32(value: object) -> bool:
    """Whether an array is, or any column of a data frame."""
    kind = getattr(value, "dtype", None)
    if kind is _FLOAT64 or value is None:
        return False
    kinds = getattr(value, "dtypes", ()) if kind is None else (kind,)
    return any("float32" in str(kind).lower() for kind in kinds)


def _is_cupy_sparse(value: object) -> bool:
    return type(value).__module__.startswith("cupyx.scipy.sparse")


def is_scipy_sparse(value: object) -> TypeGuard[sp.csr_array]:
    return sp.issparse(value)


def entries_of(matrix: HostMatrix) -> Vector:
    """Those that are stored, in no set shape."""
    return matrix.data if is_scipy_sparse(matrix) else np.asarray(matrix)


def is_sparse(value: object) -> bool:
    return sp.issparse(value) or _is_cupy_sparse(value)


def is_foreign(value: object) -> bool:
    return hasattr(value, "__dlpack_device__") and not isinstance(value, np.ndarray)


def gpu_of(value: Any) -> int | None:
    """The CUDA device that holds a dense array, if one does."""
    kind, index = value.__dlpack_device__() if is_foreign(value) else (None, None)
    if kind == _DLPACK_MANAGED:  # DLPack need not name the device of managed memory
        return getattr(getattr(value, "device", None), "id", index)
    return index if kind == _DLPACK_CUDA else None


def cupy_view(array: Array) -> CupyArray:
    """An array that is on a GPU, as a CuPy array on the same memory."""
    import cupy

    if isinstance(array, cupy.ndarray):
        return array
    with cupy.cuda.Device(gpu_of(array)):  # whose current stream the other library then makes wait
        return cupy.from_dlpack(array.detach() if hasattr(array, "detach") else array)


def to_host(value: Any) -> Any:
    if _is_cupy_sparse(value):
        return value.get()
    if not is_foreign(value):
        return value
    if hasattr(value, "detach"):  # PyTorch
        return value.detach().cpu().numpy()
    if gpu_of(value) is None:
        return np.from_dlpack(value)
    return value.get() if hasattr(value, "get") else np.asarray(value)  # CuPy, or JAX


def refuse_masks(name: str, value: object) -> None:
    """NumPy would take the data behind a mask."""
    if isinstance(value, list | tuple) and value and not isinstance(value[0], float | int):
        for k, part in enumerate(value):
            refuse_masks(f"{name}[{k}]", part)
    elif isinstance(value, np.ndarray) and np.any(mask := getattr(value, "mask", False)):
        place = ", ".join(map(str, np.argwhere(mask)[0]))
        raise ValueError(f"{name}[{place}] is masked; fill it in, or leave it out")


def real_array(name: str, value: object) -> Vector:
    refuse_masks(name, value)
    try:
        array = np.asarray(value)
        if array.dtype.kind in "biufO":
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be an array of real numbers: {error}") from None
    kind = "complex values" if array.dtype.kind == "c" else f"values of type {array.dtype}"
    raise TypeError(f"{name} must hold real numbers, not {kind}")


def as_vector(name: str, value: Any, size: int | None, *, scalar_fills: bool = False) -> Vector:
    """A fresh vector with no NaN. One row or one column counts as a vector."""
    value = to_host(value)
    array = real_array(name, dense_copy(name, value) if sp.issparse(value) else value)
    if array.ndim == 0 and scalar_fills and size is not None:
        array = np.full(size, array)
    if array.ndim > 2 or (array.ndim == 2 and 1 not in array.shape):
        raise ValueError(f"{name} must be a vector, but has shape {array.shape}")
    if size is not None and array.size != size:
        raise ValueError(f"{name} must have {size} entries, but has {array.size}")
    vector = array.flatten()
    refuse_entries(name, vector, np.isnan(vector), "it must be a number")
    return vector


def refuse_entries(name: str, vector: Vector, bad: Vector, rule: str) -> None:
    if np.count_nonzero(bad):  # quicker than any() on a short vector
        index = int(bad.argmax())
        raise ValueError(f"{name}[{index}] is {vector[index]}; {rule}")


def as_matrix(name: str, value: Any) -> HostMatrix:
    """A finite matrix. It shares the caller's memory where that needs no change."""
    value = to_host(value)
    if sp.issparse(value):
        return as_compressed_rows(name, value)
    matrix = real_array(name, value)
    if matrix.ndim > 2:
        raise ValueError(f"{name} must be a matrix, but has shape {matrix.shape}")
    matrix = np.ascontiguousarray(np.atleast_2d(matrix))
    _require_finite(name, matrix)
    return matrix


def as_compressed_rows(name: str, value: sp.sparray | sp.spmatrix) -> sp.csr_array:
    """A finite sparse matrix, with its entries in order and none of them 0."""
    if value.format not in ("csr", "csc") or value.data.dtype != _FLOAT64 or value.ndim != 2:
        if value.dtype.kind == "c":
            raise TypeError(f"{name} must hold real numbers, not complex values")
        _require_sound(name, value)
        value = sp.csr_array(value.reshape(1, -1) if value.ndim == 1 else value, dtype=np.float64)
    shape, by_columns = value.shape, value.format == "csc"
    lines = value
    if type(value) is not sp.csr_array:
        lines = compressed_rows(value.data, value.indices, value.indptr, shape[::-1] if by_columns else shape)
    flaw = kernels.flaw_of_compressed(lines) if lines.indptr.size == shape[by_columns] + 1 else _BROKEN
    if flaw == _BROKEN or _would_wrap(lines.indices):
        raise ValueError(_DAMAGED.format(name))
    if not flaw and not by_columns:
        return lines
    matrix = _transposed(lines if by_columns else _transposed(lines))
    if flaw:
        _require_finite(name, matrix)
    return matrix


def _would_wrap(indices: Vector) -> bool:
    """The kernels read indices as 32 bits, so they cannot see that a wider one is out of range."""
    return indices.itemsize > 4 and bool(np.bitwise_or.reduce(indices) >> 31)


def dense_copy(name: str, value: sp.sparray | sp.spmatrix) -> Vector:
    _require_sound(name, value)
    return value.toarray()


def _require_sound(name: str, value: sp.sparray | sp.spmatrix) -> None:
    """SciPy's conversions trust the indices, and crash if those are out of range."""
    try:
        if hasattr(value, "check_format"):
            copy.copy(value).check_format(full_check=True)
        elif value.format == "coo":
            sp.coo_array((value.data, value.coords), shape=value.shape)
    except ValueError:
        raise ValueError(_DAMAGED.format(name)) from None


def _transposed(matrix: sp.csr_array) -> sp.csr_array:
    """It comes out tidy."""
    if matrix.data.size < 2**31:
        return compressed_rows(*kernels.transposed(matrix), matrix.shape[::-1])
    transposed = matrix.T.tocsr()
    transposed.sum_duplicates()
    transposed.eliminate_zeros()
    return transposed


def _require_finite(name: str, matrix: HostMatrix) -> None:
    if not np.isfinite(entries_of(matrix)).all():
        entries = sp.coo_array(matrix)
        k = int(np.isfinite(entries.data).argmin())
        raise ValueError(f"{name}[{entries.row[k]}, {entries.col[k]}] is {entries.data[k]}; it must be finite")


# What SciPy's constructor leaves in an instance, and the name under which it keeps the shape.
_BLANK_CSR = vars(sp.csr_array((2, 3)))
_SHAPE = next(name for name, value in _BLANK_CSR.items() if isinstance(value, tuple) and value == (2, 3))


def compressed_rows(data: Vector, indices: Vector, indptr: Vector, shape: tuple[int, int]) -> sp.csr_array:
    """A matrix on these very arrays, without the constructor's checks, which cost more than a small product does."""
    matrix = object.__new__(sp.csr_array)
    matrix.__dict__ = {**_BLANK_CSR, _SHAPE: shape, "data": data, "indices": indices, "indptr": indptr}
    if indices.dtype is not indptr.dtype:  # SciPy's routines take one type for both
        matrix.indices = indices.astype(indptr.dtype)
    return matrix


def largest(vector: Vector) -> float:
    """The infinity norm, which is 0 for an empty vector."""
    return float(np.abs(vector).max(initial=0.0))
