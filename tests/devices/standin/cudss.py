"""The C calls under nvmath's DirectSolver, with the limits of cuDSS. Its settings are kept by the real library."""

import _ctypes
import contextlib
import ctypes
import gc
import importlib
import itertools
import os
import threading
import types
from unittest import mock

import numpy as np
import scipy.sparse as sp
from nvmath.bindings import cudss as real
from nvmath.internal import package_ifc, package_wrapper, tensor_wrapper, typemaps, utils
from scipy.sparse.linalg import splu

from galahad_xp._native import kernels
from galahad_xp.backends.cuda import cudss as product
from galahad_xp.backends.host.ldl import ordering
from galahad_xp.backends.host.ldl.numeric import HostLDL

from .runtime import COUNTS, MEMORY, Device, at, get_current_stream, make_current

_PIVOT_EPSILON = {"float64": 1e-13, "float32": 1e-5}
LU_ESTIMATE = 100  # the entries that an LU may have by default, for each of its matrix
LIVE = {}  # the solvers that have not been freed
_HANDLES, _MATRICES, _numbers = {}, {}, itertools.count(1)
BINDINGS, REPLACED = {}, {}


def _replaces(function):
    BINDINGS[function.__name__], REPLACED[function.__name__] = function, getattr(real, function.__name__)
    return function


def _kept(table, **fields):
    table[number := next(_numbers)] = types.SimpleNamespace(**fields)
    return number


def _setting(config, name):
    parameter = real.ConfigParam[name]
    value, written = np.zeros(1, real.get_config_param_dtype(parameter)), np.zeros(1, np.uint64)
    real.config_get(config, parameter, value.ctypes.data, value.nbytes, written.ctypes.data)
    return value.item()


def _dtype(code):
    return np.dtype(typemaps.DATA_TYPE_TO_NAME[code])


@_replaces
def create():
    COUNTS.update(handles=1)
    return _kept(_HANDLES, device=Device().id, layer=None, dtype=None)


@_replaces
def destroy(handle):
    """Like cuDSS, it unloads the threading layer. That would crash OpenMP's threads if nothing else held it."""
    if layer := _HANDLES.pop(handle).layer:
        _ctypes.dlclose(layer.address)
        try:
            ctypes.CDLL(layer.path, os.RTLD_NOLOAD)
        except OSError:
            COUNTS.update(unloaded=1)


@_replaces
def set_threading_layer(handle, thr_lib_file_name):
    if _HANDLES[handle].layer is None:
        try:
            address = _ctypes.dlopen(thr_lib_file_name)
        except OSError:
            raise real.cuDSSError(real.Status.INVALID_VALUE) from None
        _HANDLES[handle].layer = types.SimpleNamespace(address=address, path=thr_lib_file_name)


@_replaces
def set_stream(handle, stream):
    assert handle in _HANDLES


@_replaces
def matrix_create_csr(
    nrows, ncols, nnz, row_start, row_end, col_indices, values, offset_type, index_type, value_type, mtype, mview, base
):
    starts, columns = at(row_start, nrows + 1, _dtype(offset_type)), at(col_indices, nnz, _dtype(index_type))
    entries = sp.csr_array((at(values, nnz, _dtype(value_type)), columns, starts), shape=(nrows, ncols))
    entries.data = at(values, nnz, _dtype(value_type))  # it sees only the buffer that it was built with
    assert entries.has_canonical_format, "cuDSS needs sorted indices and no duplicates"
    is_symmetric = mtype == real.MatrixType.SYMMETRIC
    assert mview == (real.MatrixViewType.LOWER if is_symmetric else real.MatrixViewType.FULL)
    return _kept(_MATRICES, entries=entries, is_symmetric=is_symmetric, index_type=columns.dtype)


@_replaces
def matrix_create_dn(nrows, ncols, ld, values, value_type, layout):
    return _kept(_MATRICES, pointer=values, size=nrows * ncols, dtype=_dtype(value_type))


@_replaces
def matrix_set_values(matrix, values):
    _MATRICES[matrix].pointer = values


@_replaces
def matrix_destroy(matrix):
    del _MATRICES[matrix]


@_replaces
def data_create(handle):
    return _kept(LIVE, handle=handle, order=None, reports={"INFO": np.zeros(1, np.int32)})


@_replaces
def data_destroy(handle, data):
    assert handle in _HANDLES, "a handle was destroyed before its solver"
    del LIVE[data]


@_replaces
def data_set(handle, data, param, value, size_in_bytes):
    given = at(value, size_in_bytes // 4, np.int32).copy()
    if param == real.DataParam.USER_PERM:
        LIVE[data].order = given
    else:
        assert (param, size_in_bytes) == (real.DataParam.INFO, 4)
        LIVE[data].reports["INFO"] = given


@_replaces
def data_get(handle, data, param, value, size_in_bytes, size_written):
    report = LIVE[data].reports[real.DataParam(param).name]
    assert size_in_bytes == report.nbytes
    COUNTS.update(syncs=1)
    at(value, report.size, report.dtype)[:] = report
    at(size_written, 1, np.uint64)[0] = report.nbytes


@_replaces
def execute(handle, phase, solver_config, solver_data, input_matrix, solution, rhs):
    state, matrix, own = LIVE[solver_data], _MATRICES[input_matrix], _HANDLES[handle]
    assert state.handle == handle
    assert own.device == Device().id, "a handle was used on another device"
    assert own.dtype in (None, matrix.entries.dtype), "a handle cannot change its type"
    own.dtype = matrix.entries.dtype
    COUNTS.update(launches=1)
    if phase == real.Phase.ANALYSIS:
        _analyse(state, matrix, solver_config)
    elif phase == real.Phase.FACTORIZATION:
        _factorize(state, matrix, solver_config)
    else:
        x, b = (at(dense.pointer, dense.size, dense.dtype) for dense in (_MATRICES[solution], _MATRICES[rhs]))
        x[:] = state.solve(b.astype(float))


def _analyse(state, matrix, config):
    COUNTS.update(syncs=1, plans=1, own_orders=int(state.order is None))
    COUNTS["host_threads"] = _setting(config, "HOST_NTHREADS")
    lower, entries, flops = matrix.entries, matrix.entries.nnz, 0
    if matrix.is_symmetric:
        state.ldl = HostLDL(lower)
        entries, flops = state.ldl.entries, state.ldl.flops
        if state.order is not None:
            entries, flops = _cost_of(lower, state.order)
    else:
        assert _setting(config, "REORDERING_ALG") == real.ReorderingAlg.COLAMD, "only this order pivots globally"
    state.reports |= {"LU_NNZ": np.array([entries], np.int64), "FLOPS": np.array([flops], np.int64)}


def _cost_of(lower, order):
    assert (np.sort(order) == np.arange(lower.shape[0])).all(), "an order must hold each unknown once"
    pattern = sp.csr_array((np.ones(lower.nnz), lower.indices, lower.indptr))
    permuted = sp.csr_array(sp.tril((pattern + pattern.T)[order][:, order])).sorted_indices()
    ordered = kernels.graph_to_order(permuted)[0].size - 1
    found = ordering.Elimination(*kernels.eliminate_in_order(permuted, np.arange(ordered, dtype=np.int32)))
    return found.entries, found.flops


def _factorize(state, matrix, config):
    if 8 * state.reports["LU_NNZ"][0] > MEMORY.free and not _setting(config, "HYBRID_MEMORY_MODE"):
        raise real.cuDSSError(real.Status.ALLOC_FAILED)
    values = matrix.entries.data.astype(float)
    if not np.isfinite(values).all():
        failed, perturbed = True, 0
    elif matrix.is_symmetric:
        epsilon = _setting(config, "PIVOT_EPSILON")
        failed, perturbed = _ldl(state, values, _PIVOT_EPSILON[matrix.entries.dtype.name] if epsilon < 0 else epsilon)
        negative = state.ldl.negative_pivots()
        state.reports["INERTIA"] = np.array([matrix.entries.shape[0] - negative, negative], matrix.index_type)
    else:
        failed, perturbed = _lu(state, matrix.entries.astype(float), _setting(config, "MAX_LU_NNZ"))
    state.reports["NPIVOTS"] = np.array([perturbed], matrix.index_type)
    if failed:  # this stays until it is cleared
        state.reports["INFO"], state.solve = np.ones(1, np.int32), lambda rhs: np.full(rhs.size, np.nan)


def _ldl(state, values, epsilon):
    """A pivot below the absolute threshold is replaced by it, and a zero by a positive one. Only their count tells."""
    ldl, state.solve = state.ldl, state.ldl.solve
    succeeded = ldl.factorize(values)
    pivots = ldl.pivots()
    small = ~(np.abs(pivots) >= epsilon)
    if not succeeded:  # the host's factorisation cannot go on from a zero
        ldl.factorize(values, small * max(epsilon, 1e-13 * np.abs(values).max()))
    elif small.any():
        ldl.factorize(values, small * (np.copysign(epsilon, pivots) - pivots))
    return False, np.count_nonzero(small)


def _lu(state, matrix, room):
    try:
        factors = splu(matrix.tocsc())
    except RuntimeError:
        return False, 1
    state.solve, state.reports["LU_NNZ"] = factors.solve, np.array([factors.nnz], np.int64)
    return factors.nnz > (LU_ESTIMATE * matrix.nnz if room < 0 else room), 0


class _CoreDevice:
    """cuda.core's, as far as nvmath uses it. It is also its own stream and event."""

    properties = types.SimpleNamespace(memory_pools_supported=False)

    def __init__(self, device_id=None):
        self.device_id, self.device = Device(device_id).id, self

    def set_current(self):
        make_current(self.device_id)

    def record(self, *_, **__):
        return self

    create_stream = create_event = record


class _Scopes:
    """From release 1.1, nvmath enters a device and records its events in compiled code."""

    def __init__(self, device_id, _blocking):
        self.local = self.device_scope = self
        self._device = Device(device_id)

    def __enter__(self):
        return _CoreDevice(self._device.__enter__().id)

    def __exit__(self, *_):
        self._device.__exit__()

    def launch_scope(self, *_, **__):
        return contextlib.nullcontext((_CoreDevice(), types.SimpleNamespace(data=None)))


def _stream_resolver(execution_device_id, **_):
    stream = get_current_stream()
    holder = package_ifc.StreamHolder(
        ctx=stream, device_id=execution_device_id, external=stream, obj=_CoreDevice(), package="cupy", ptr=stream.ptr
    )
    return lambda _: holder


_DIRECT_SOLVER = importlib.import_module("nvmath.sparse.advanced.direct_solver")
_COMPILED = {"ThreadLocalCudaScopes": _Scopes, "create_stream_resolver_for_stateful_api": _stream_resolver}


@contextlib.contextmanager
def replacing_the_bindings():
    with contextlib.ExitStack() as patches:
        for patch in (
            *(mock.patch.object(real, name, binding) for name, binding in BINDINGS.items()),
            *(mock.patch.object(_DIRECT_SOLVER, name, ours, create=True) for name, ours in _COMPILED.items()),
            mock.patch.object(utils, "Device", _CoreDevice),
            mock.patch.object(package_ifc, "get_device", _CoreDevice),
            # nvmath is to find CuPy afresh, and so is the product its handles.
            mock.patch.object(tensor_wrapper, "_SUPPORTED_PACKAGES", ("cuda", "numpy")),
            mock.patch.dict(tensor_wrapper._TENSOR_TYPES),
            mock.patch.dict(package_wrapper.PACKAGE),
            mock.patch.object(product, "_OF_THIS_THREAD", threading.local()),
        ):
            patches.enter_context(patch)
        try:
            yield
        finally:
            if LIVE:
                gc.collect()
            # Whatever is left must not be handed to the real library.
            for finalizer, details in list(product.weakref.finalize._registry.items()):
                if details.func in (product._free, destroy):
                    finalizer()
