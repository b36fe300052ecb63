"""Devices, arrays and kernel launches."""

import collections
import contextlib
import ctypes
import threading
import types

import numpy as np

from ..shim import HostKernel
from .registry import imitates, module

# "syncs", "launches", and in "largest" the most entries that crossed between host and device at once.
COUNTS = collections.Counter()
DEVICES = 2
MEMORY = types.SimpleNamespace(free=2**33, cached=0)  # bytes that nothing holds, and that CuPy does
_DLPACK_CUDA, _DLPACK_MANAGED = 2, 13
_current = threading.local()


def transfer(size):
    COUNTS["largest"] = max(COUNTS["largest"], size)


@imitates("cupy.cuda.runtime")
def getDeviceCount():
    return DEVICES


@imitates("cupy.cuda.runtime")
def getDeviceProperties(device):
    return {"name": b"stand-in", "major": 8, "minor": 0, "multiProcessorCount": 132}


for _name in ("driverGetVersion", "runtimeGetVersion"):
    imitates("cupy.cuda.runtime", _name)(lambda: 13000)


@imitates("cupy.cuda.memory")
class OutOfMemoryError(MemoryError):
    pass


@imitates("cupy")
def get_default_memory_pool():
    def free_all_blocks():
        MEMORY.free, MEMORY.cached = MEMORY.free + MEMORY.cached, 0

    return types.SimpleNamespace(free_bytes=lambda: MEMORY.cached, free_all_blocks=free_all_blocks)


@imitates("cupy.cuda")
def malloc_managed(size):
    raise NotImplementedError("it is only for `using_allocator`")


@imitates("cupy.cuda")
@contextlib.contextmanager
def using_allocator(allocator=None):
    _current.is_managed = allocator is malloc_managed
    try:
        yield
    finally:
        _current.is_managed = False


class _Stream(contextlib.nullcontext):
    __module__, ptr = "cupy.cuda.stream", 0


_NULL_STREAM = _Stream()
module("cupy.cuda").Stream = _Stream
module("cupy").__version__ = "14.2.0"


@imitates("cupy.cuda")
def get_current_stream(device_id=-1):
    return _NULL_STREAM


def make_current(device):
    _current.device = device


@imitates("cupy.cuda")
@imitates("cupy.cuda.device")
class Device:
    """Each thread has its own current one."""

    mem_info = property(lambda _: (MEMORY.free, 2**33))

    def __init__(self, device=None):
        self.id = getattr(_current, "device", 0) if device is None else getattr(device, "id", device)

    def __enter__(self):
        vars(_current).setdefault("before", []).append(Device().id)
        make_current(self.id)
        return self

    def __exit__(self, *_):
        make_current(_current.before.pop())

    def __eq__(self, other):
        return isinstance(other, Device) and self.id == other.id

    def __hash__(self):
        return self.id


def at(pointer, count, dtype):
    """The memory that a C routine is given."""
    return np.frombuffer((ctypes.c_char * (count * np.dtype(dtype).itemsize)).from_address(pointer), dtype)


def unwrap(value):
    """The NumPy data behind an operand, which must be a scalar or on the current device."""
    if isinstance(value, ndarray):
        assert value.device == Device(), f"an array on device {value.device.id} was used on {Device().id}"
        return value._data
    if isinstance(value, np.ndarray | list):
        raise TypeError(f"Unsupported type {type(value)}")
    return value


def launched(result):
    COUNTS.update(launches=1)
    return ndarray(result)


def _key(key, *, writing):
    parts = tuple(map(unwrap, key if isinstance(key, tuple) else (key,)))
    arrays = [part for part in parts if isinstance(part, np.ndarray)]
    for array in arrays:
        COUNTS.update(syncs=int(array.dtype == bool))
        # CuPy wraps an index that is out of range, and keeps any one of repeated writes. NumPy refuses the first.
        assert array.dtype == bool or array.min(initial=0) >= 0, "a negative index wraps round"
        if writing and len(arrays) == 1 and array.dtype != bool:
            assert np.unique(array).size == array.size, "repeated indices in an assignment"
    return parts, bool(arrays)


@imitates("cupy")
class ndarray:
    __module__, __array_priority__ = "cupy", 100

    def __init__(self, data, dtype=None, order="C"):
        """From NumPy's data; or, as in CuPy, from a shape and a type, filled with what cannot pass for a result."""
        if dtype is not None:
            data = np.full(data, np.nan if np.dtype(dtype).kind == "f" else -1, dtype, order)
        self._data, self.device = np.asarray(data), Device()
        self._is_managed = getattr(_current, "is_managed", False)

    shape, dtype, size, ndim, flags, itemsize, strides = (
        property(lambda self, name=name: getattr(self._data, name))
        for name in ("shape", "dtype", "size", "ndim", "flags", "itemsize", "strides")
    )
    data = property(lambda self: types.SimpleNamespace(ptr=unwrap(self).ctypes.data))
    T = property(lambda self: self._view(self._data.T))
    mT = property(lambda self: self._view(self._data.mT))

    def _view(self, data):
        view = ndarray(data)
        view.device, view._is_managed = self.device, self._is_managed
        return view

    def __array__(self, dtype=None, copy=None):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Please use `.get()`")

    def __dlpack_device__(self):
        return (_DLPACK_MANAGED, 0) if self._is_managed else (_DLPACK_CUDA, self.device.id)

    def get(self):
        COUNTS.update(syncs=1)
        transfer(self.size)
        return self._data.copy()

    def __bool__(self):
        return bool(self.get())

    def __float__(self):
        return float(self.get())

    def __int__(self):
        return int(self.get())

    def __iter__(self):
        return (self._view(self._data[k, ...]) for k in range(self.shape[0]))

    def __getitem__(self, key):
        key, gathers = _key(key, writing=False)
        return (
            launched(unwrap(self)[key]) if gathers else self._view(self._data[key if Ellipsis in key else (*key, ...)])
        )

    def __setitem__(self, key, value):
        COUNTS.update(launches=1)
        unwrap(self)[_key(key, writing=True)[0]] = unwrap(value)

    def __len__(self):
        return len(self._data)

    def astype(self, dtype, order="K", copy=True):
        converted = self._data.astype(dtype, order=order, copy=copy)
        if converted is self._data:
            return self
        unwrap(self)
        return launched(converted)

    def any(self):
        return launched(unwrap(self).any())

    def all(self):
        return launched(unwrap(self).all())

    def transpose(self, *axes):
        return self._view(self._data.transpose(*axes))

    def copy(self):
        return launched(unwrap(self).copy())

    def reshape(self, *shape):
        return self._view(self._data.reshape(*shape))


def _operator(name):
    return lambda *operands: launched(getattr(np.ndarray, name)(*map(unwrap, operands)))


for _name in "pow add sub mul truediv matmul and or radd rsub rmul rtruediv lt le gt ge eq ne neg invert".split():  # noqa: SIM905
    setattr(ndarray, f"__{_name}__", _operator(f"__{_name}__"))


@imitates("cupy")
class RawModule:
    def __init__(self, code=None, *, options=(), name_expressions=None):
        self._code, self._names = code, name_expressions

    def get_function(self, name):
        assert name in self._names, "a kernel must be fetched by the expression that named it"
        kernel = HostKernel(self._code, name)

        def launch(grid, block, args):
            COUNTS.update(launches=1, kernels=1)
            kernel(*grid, *block, [unwrap(value) for value in args])

        return launch
