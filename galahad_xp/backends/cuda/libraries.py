"""Find the CUDA libraries and a device, or say what is missing."""

from __future__ import annotations

import importlib
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from cupy.cuda import Device

_INSTALL = (
    "Install the GPU extra: pip install 'galahad-xp[cuda13]', or 'galahad-xp[cuda12]' "
    "for a CUDA 12 driver or a card older than Turing"
)

AFTER_A_FORK = (
    "A process cannot use CUDA if it was forked from one that has. "
    "Give the pool mp_context=multiprocessing.get_context('spawn')."
)


class DeviceError(RuntimeError):
    """The device that was asked for cannot be used."""


class Libraries(NamedTuple):
    cupy: ModuleType
    xp: ModuleType
    cupyx: ModuleType
    sparse: ModuleType
    linalg: ModuleType
    direct: ModuleType
    cudss: ModuleType


_MODULES = (
    ("cupy", "CuPy"),
    ("array_api_compat.cupy", "CuPy"),
    ("cupyx", "CuPy"),
    ("cupyx.scipy.sparse", "cuSPARSE"),
    ("cupyx.scipy.linalg", "cuSOLVER"),
    ("nvmath.sparse.advanced", "nvmath-python"),
    ("nvmath.bindings.cudss", "cuDSS"),
)


def load_libraries() -> Libraries:
    modules = []
    for module, product in _MODULES:
        try:
            modules.append(importlib.import_module(module))
        except ImportError as error:
            raise DeviceError(f"device='cuda' needs {product}, which did not load ({error}). {_INSTALL}.") from None
    return Libraries(*modules)


def count_devices(cupy: ModuleType) -> int:
    try:
        return cupy.cuda.runtime.getDeviceCount()
    except RuntimeError as error:
        if "cudaErrorInitializationError" in str(error):
            raise DeviceError(f"CUDA did not start in this process ({error}). {AFTER_A_FORK}") from None
        raise DeviceError(
            f"device='cuda' needs an NVIDIA GPU and its driver, but CUDA reports: {error}. "
            "Install or update the driver (nvidia-smi should list the card), or use device='cpu'."
        ) from None


def find_device(cupy: ModuleType, index: int | None) -> Device:
    """The device with this index, or the current one."""
    count = count_devices(cupy)
    if (index or 0) >= count:
        raise DeviceError(f"there is no device cuda:{index or 0}; CUDA sees {count}, numbered from 0")
    return cupy.cuda.Device(index)
