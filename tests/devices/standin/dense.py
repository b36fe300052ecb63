"""CuPy's array functions, and the factorisations whose Python code does not run here."""

import numpy as np

from .registry import imitates, module
from .runtime import COUNTS, Device, launched, ndarray, transfer, unwrap

_DTYPES = """
    dtype
    bool_ intp uintp int8 int16 int32 int64 uint8 uint16 uint32 uint64 float32 float64 complex64 complex128
"""
_LAUNCHING = """
    abs all any arange argmax argmin argsort count_nonzero cumsum diag exp eye full full_like isfinite log matmul mean
    max maximum min minimum ones ones_like round sin sort sqrt sum take_along_axis tril where zeros zeros_like
"""
_VIEWING = "broadcast_to expand_dims reshape"


def _launching(function):
    def imitation(*arguments, **keywords):
        assert not {"device", "initial"} & set(keywords), "CuPy has no such keyword"
        return launched(function(*map(unwrap, arguments), **keywords))

    return imitation


def _viewing(function):
    return lambda *arguments, **keywords: ndarray(function(*map(unwrap, arguments), **keywords))


module("cupy").inf = np.inf
for _name in _DTYPES.split():
    setattr(module("cupy"), _name, getattr(np, _name))
for _names, _wrapper in ((_LAUNCHING, _launching), (_VIEWING, _viewing)):
    for _name in _names.split():
        imitates("cupy", _name)(_wrapper(getattr(np, _name)))


def _not_imitated(name):
    """array-api-compat looks up far more than we call."""
    if name.startswith("__") or name in ("vecdot", "isdtype", "unstack"):
        raise AttributeError(name)

    def refuse(*_, **__):
        raise NotImplementedError(f"the stand-in has no cupy {name}")

    return refuse


for _name in ("cupy", "cupy.linalg", "cupy.fft"):
    module(_name).__getattr__ = _not_imitated


@imitates("cupy")
def empty(shape, dtype=float):
    """Filled with what cannot pass for a result."""
    return ndarray(shape, dtype)


@imitates("cupy")
def empty_like(prototype, dtype=None):
    return empty(prototype.shape, dtype or prototype.dtype)


@imitates("cupy")
def asarray(a, dtype=None):
    if isinstance(a, ndarray) and a.device == Device():
        return a.astype(dtype or a.dtype, copy=False)
    data = np.array(a._data if isinstance(a, ndarray) else a, dtype=dtype)
    transfer(data.size)
    return ndarray(data)


@imitates("cupy")
def array(obj, dtype=None, copy=True, order="K"):
    given = asarray(obj, dtype)
    return given.astype(given.dtype, order=order, copy=bool(copy))


@imitates("cupy")
def ascontiguousarray(a, dtype=None):
    return a.astype(dtype or a.dtype, order="C", copy=False)


@imitates("cupy")
def concatenate(tup, axis=0):
    return launched(np.concatenate([unwrap(part) for part in tup], axis=axis))


@imitates("cupy")
def nonzero(a):
    COUNTS.update(syncs=1)
    return tuple(map(launched, np.nonzero(unwrap(a))))


@imitates("cupy")
def diagonal(a, offset=0, axis1=0, axis2=1):
    return ndarray(np.diagonal(unwrap(a), offset, axis1, axis2))


@imitates("cupy")
def from_dlpack(array):
    return array.exported()


@imitates("cupy")
def stack(tup, axis=0):
    return launched(np.stack([unwrap(part) for part in tup], axis=axis))


@imitates("cupy")
def take(a, indices, axis=None):
    assert axis is not None or a.ndim == 1
    return a[(slice(None),) * ((axis or 0) % a.ndim) + (indices,)]


@imitates("cupy.linalg")
def svd(a, full_matrices=True):
    COUNTS.update(syncs=1)
    return tuple(map(launched, np.linalg.svd(unwrap(a), full_matrices)))


@imitates("cupy.linalg")
def qr(a, mode="reduced"):
    COUNTS.update(syncs=1)
    return tuple(map(launched, np.linalg.qr(unwrap(a), mode)))


@imitates("cupy.linalg")
def eigvalsh(a):
    COUNTS.update(syncs=1)
    return launched(np.linalg.eigvalsh(unwrap(a)))


@imitates("cupy.linalg")
def eigh(a):
    COUNTS.update(syncs=1)
    return tuple(map(launched, np.linalg.eigh(unwrap(a))))
