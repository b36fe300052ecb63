"""Devices, arrays and kernel launches."""

import collections
import threading
import types

import numpy as np

from ..shim import HostKernel
from .registry import imitates

# "syncs", "launches", and "entries" that crossed between host and device, the most at once in "largest".
COUNTS = collections.Counter()
DEVICES = 2
_DLPACK_CUDA = 2
_current = threading.local()


def transfer(size):
    COUNTS.update(entries=size)
    COUNTS["largest"] = max(COUNTS["largest"], size)


@imitates("cupy.cuda.runtime")
def getDeviceCount():
    return DEVICES


@imitates("cupy.cuda.runtime")
def getDeviceProperties(device):
    return {"name": b"stand-in", "major": 8, "minor": 0}


for _name in ("driverGetVersion", "runtimeGetVersion"):
    imitates("cupy.cuda.runtime", _name)(lambda: 13000)


@imitates("cupy.cuda.memory")
class OutOfMemoryError(MemoryError):
    pass


@imitates("cupy.cuda")
@imitates("cupy.cuda.device")
class Device:
    mem_info = 2**33, 2**33

    def __init__(self, device=None):
        self.id = getattr(_current, "stack", [0])[-1] if device is None else getattr(device, "id", device)

    def __enter__(self):
        _current.stack = [*getattr(_current, "stack", [0]), self.id]
        return self

    def __exit__(self, *_):
        _current.stack.pop()

    def __eq__(self, other):
        return isinstance(other, Device) and self.id == other.id

    def __hash__(self):
        return self.id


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
    __array_priority__ = 100

    def __init__(self, data):
        self._data, self.device = np.asarray(data), Device()

    shape, dtype, size, ndim, flags = (
        property(lambda self, name=name: getattr(self._data, name))
        for name in ("shape", "dtype", "size", "ndim", "flags")
    )
    T = property(lambda self: self._view(self._data.T))
    mT = property(lambda self: self._view(self._data.mT))

    def _view(self, data):
        view = ndarray(data)
        view.device = self.device
        return view

    def __array__(self, dtype=None, copy=None):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Please use `.get()`")

    def __dlpack_device__(self):
        return _DLPACK_CUDA, self.device.id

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

    def astype(self, dtype, copy=True):
        return self if not copy and dtype == self.dtype else launched(unwrap(self).astype(dtype))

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


ERRORS = types.SimpleNamespace(linalg="ignore")
