"""The C calls under CuPy's dense algebra, which take raw pointers, and CuPy's own Python code on top of them."""

import functools
import importlib.util
import math
import sys
import types
from pathlib import Path

import numpy as np
import scipy.linalg

from .registry import module
from .runtime import COUNTS, at, launched, ndarray, unwrap

_PACKAGES = Path(importlib.util.find_spec("cupy").origin).parents[1]
# Each real module, and where its names are published.
_REAL = {
    "cupyx._ufunc_config": ("cupyx", ["errstate"]),
    "cupy.linalg._util": ("cupy.linalg", []),
    "cupy.linalg._decomposition": ("cupy.linalg", ["cholesky"]),
    "cupy.linalg._solve": ("cupy.linalg", ["inv"]),
    "cupyx.scipy.linalg._solve_triangular": ("cupyx.scipy.linalg", ["solve_triangular"]),
    "cupyx.scipy.linalg._decomp_lu": ("cupyx.scipy.linalg", ["lu_factor", "lu_solve"]),
}
_LOWER, _UPPER = 0, 1
_LIBRARIES = [module(name) for name in ("cupy_backends.cuda.libs.cublas", "cupy_backends.cuda.libs.cusolver")]


def _routine(function):
    """It is published for both real types, and gets its type in place of the handle."""

    def typed(dtype):
        @functools.wraps(function)
        def call(_handle, *arguments):
            COUNTS.update(launches=1)
            return function(np.dtype(dtype), *arguments)

        return call

    for library in _LIBRARIES:
        for letter, dtype in (("s", np.float32), ("d", np.float64)):
            setattr(library, letter + function.__name__, typed(dtype))
            setattr(library, f"{letter}{function.__name__}_bufferSize", lambda *_: 1)
    return function


def _matrix(pointer, rows, columns, stride, dtype):
    return at(pointer, stride * columns, dtype).reshape(columns, stride).T[:rows]


def _pointers(array, count):
    return at(array, count, np.uintp).tolist()


def _lapack(name, dtype):
    return scipy.linalg.get_lapack_funcs(name, dtype=dtype)


@_routine
def trsm(dtype, side, uplo, trans, diag, m, n, alpha, A, lda, B, ldb):
    """It ignores singularity."""
    solve, rhs = scipy.linalg.get_blas_funcs("trsm", dtype=dtype), _matrix(B, m, n, ldb, dtype)
    form = {"lower": uplo == _LOWER, "trans_a": trans, "diag": diag}
    rhs[...] = solve(at(alpha, 1, dtype)[0], _matrix(A, m, m, lda, dtype), rhs, **form)


@_routine
def trsmBatched(dtype, side, uplo, trans, diag, m, n, alpha, A, lda, B, ldb, count):
    for triangle, rhs in zip(_pointers(A, count), _pointers(B, count), strict=True):
        trsm(dtype, side, uplo, trans, diag, m, n, alpha, triangle, lda, rhs, ldb)


@_routine
def potrf(dtype, uplo, n, A, lda, work, size, info):
    """A failure leaves finite rubbish."""
    matrix = _matrix(A, n, n, lda, dtype)
    factor, failed = _lapack("potrf", dtype)(matrix, lower=uplo == _LOWER, clean=False)
    matrix[...] = np.eye(n) if failed else factor
    at(info, 1, np.int32)[0] = failed


@_routine
def potrfBatched(dtype, uplo, n, A, lda, info, count):
    for k, matrix in enumerate(_pointers(A, count)):
        potrf(dtype, uplo, n, matrix, lda, 0, 0, info + 4 * k)


@_routine
def getrf(dtype, m, n, A, lda, work, swaps, info):
    matrix = _matrix(A, m, n, lda, dtype)
    matrix[...], found, at(info, 1, np.int32)[0] = _lapack("getrf", dtype)(matrix)
    at(swaps, n, np.int32)[:] = found + 1


@_routine
def getrs(dtype, trans, n, count, A, lda, swaps, B, ldb, info):
    factor, rhs = _matrix(A, n, n, lda, dtype), _matrix(B, n, count, ldb, dtype)
    rhs[...], at(info, 1, np.int32)[0] = _lapack("getrs", dtype)(factor, at(swaps, n, np.int32) - 1, rhs, trans)


@_routine
def getrfBatched(dtype, n, A, lda, swaps, info, count):
    for k, matrix in enumerate(_pointers(A, count)):
        getrf(dtype, n, n, matrix, lda, 0, swaps + 4 * n * k, info + 4 * k)


@_routine
def getriBatched(dtype, n, A, lda, swaps, C, ldc, info, count):
    for k, (factor, inverse) in enumerate(zip(_pointers(A, count), _pointers(C, count), strict=True)):
        _matrix(inverse, n, n, ldc, dtype)[...] = np.eye(n)
        getrs(dtype, 0, n, n, factor, lda, swaps + 4 * n * k, inverse, ldc, info + 4 * k)


def _elementwise_kernel(_inputs, _outputs, _code, name, **_options):
    def zero_above_the_diagonal(k, x):
        assert name == "cupy_tril_kernel"
        x[...] = ndarray(np.tril(unwrap(x), k))

    return zero_above_the_diagonal


def _mat_ptrs(stack):
    step = math.prod(stack.shape[-2:]) * stack.itemsize
    return launched(stack.data.ptr + step * np.arange(math.prod(stack.shape[:-2]), dtype=np.uintp))


_cublas = module("cupy.cuda").cublas = _LIBRARIES[0]
vars(_cublas).update(CUBLAS_FILL_MODE_LOWER=_LOWER, CUBLAS_FILL_MODE_UPPER=_UPPER, CUBLAS_SIDE_LEFT=0)
vars(_cublas).update(CUBLAS_OP_N=0, CUBLAS_OP_T=1, CUBLAS_OP_C=2, CUBLAS_DIAG_NON_UNIT=0, CUBLAS_DIAG_UNIT=1)
vars(module("cupy._core")).update(ndarray=ndarray, ElementwiseKernel=_elementwise_kernel, _mat_ptrs=_mat_ptrs)
vars(module("cupy.cuda.device")).update(get_cublas_handle=lambda: 0, get_cusolver_handle=lambda: 0)
module("cupy").ElementwiseKernel = _elementwise_kernel
module("cupy._core").internal = types.SimpleNamespace(prod=math.prod)
module("cupy.cuda.runtime").is_hip = module("cupy_backends.cuda.api.runtime").is_hip = False
module("cupyx.cusolver").check_availability = lambda _name: True
module("cupyx.scipy.linalg._uarray").implements = lambda _name: lambda function: function
module("cupyx.lapack")
module("cupy._util")


@functools.cache
def load_cupys_python():
    """The stand-in's modules must be in place."""
    for name, (public, functions) in _REAL.items():
        spec = importlib.util.spec_from_file_location(name, _PACKAGES.joinpath(*name.split(".")).with_suffix(".py"))
        loaded = sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(loaded)
        setattr(module(public), name.rpartition(".")[2], loaded)
        for function in functions:
            setattr(module(public), function, getattr(loaded, function))
