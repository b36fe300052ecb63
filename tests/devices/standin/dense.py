"""CuPy's array functions and dense factorisations."""

import contextlib
import warnings

import numpy as np
import scipy.linalg

from .registry import imitates, module
from .runtime import COUNTS, ERRORS, Device, launched, ndarray, transfer, unwrap

_DTYPES = """
    dtype
    bool_ intp int8 int16 int32 int64 uint8 uint16 uint32 uint64 float32 float64 complex64 complex128
"""
_LAUNCHING = """
    abs all any arange argmax argmin argsort count_nonzero cumsum diag exp eye full full_like isfinite log matmul mean
    max maximum min minimum ones ones_like round sin sort sqrt sum take_along_axis where zeros zeros_like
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
    return ndarray(np.full(shape, np.nan if np.dtype(dtype).kind == "f" else -1, dtype))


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
def array(obj, dtype=None, copy=True):
    return asarray(obj, dtype).copy() if copy else asarray(obj, dtype)


@imitates("cupy")
def ascontiguousarray(a):
    return a if a.flags.c_contiguous else a.copy()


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


@imitates("cupyx")
@contextlib.contextmanager
def errstate(*, linalg=None):
    before, ERRORS.linalg = ERRORS.linalg, linalg
    try:
        yield
    finally:
        ERRORS.linalg = before


@imitates("cupy.linalg")
def cholesky(a):
    """Unless told to raise, a failure leaves finite rubbish."""
    COUNTS.update(syncs=int(ERRORS.linalg == "raise"))
    factors = unwrap(a).copy()
    for member in np.ndindex(a.shape[:-2]):
        try:
            factors[member] = np.linalg.cholesky(factors[member])
        except np.linalg.LinAlgError:
            if ERRORS.linalg == "raise":
                raise
            factors[member] = np.eye(a.shape[-1])
    return launched(factors)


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


@imitates("cupy.linalg")
def inv(a):
    """A singular member is left with rubbish, and nothing is raised."""
    inverses = np.full(a.shape, np.nan)
    for member in np.ndindex(a.shape[:-2]):
        with contextlib.suppress(np.linalg.LinAlgError):
            inverses[member] = np.linalg.inv(unwrap(a)[member])
    return launched(inverses)


@imitates("cupyx.scipy.linalg")
def solve_triangular(a, b, trans=0, lower=False, unit_diagonal=False, overwrite_b=False, check_finite=False):
    assert a.dtype == b.dtype
    COUNTS.update(syncs=2 * check_finite, launches=1 + (a.ndim == 2 and not a.flags.f_contiguous))
    solution = unwrap(b).copy()
    for member in np.ndindex(a.shape[:-2]):
        triangle, rhs = unwrap(a)[member], solution[member]
        trsm = scipy.linalg.get_blas_funcs("trsm", [triangle])  # which, like CuPy's, ignores singularity
        form = {"lower": lower, "trans_a": trans in (1, "T"), "diag": unit_diagonal}
        rhs[...] = trsm(1.0, triangle, rhs.reshape(len(rhs), -1), **form).reshape(rhs.shape)
    return launched(solution)


@imitates("cupyx.scipy.linalg")
def lu_factor(a, overwrite_a=False, check_finite=True):
    COUNTS.update(syncs=2 + check_finite)
    factor, swaps, failed = scipy.linalg.get_lapack_funcs("getrf", [unwrap(a)])(unwrap(a))
    if overwrite_a:
        unwrap(a)[...] = np.nan
    if failed:
        warnings.warn(f"Diagonal number {failed} is exactly zero. Singular matrix.", RuntimeWarning, stacklevel=2)
    return launched(factor), launched(swaps)


@imitates("cupyx.scipy.linalg")
def lu_solve(lu_and_piv, b, trans=0, overwrite_b=False, check_finite=True):
    COUNTS.update(syncs=1 + 2 * check_finite, launches=3)
    return launched(scipy.linalg.lu_solve(tuple(map(unwrap, lu_and_piv)), unwrap(b), trans, check_finite=False))
