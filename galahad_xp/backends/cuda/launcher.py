"""The one place that launches kernels. CuPy checks no argument, so this checks them all."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np

WARP, MAX_THREADS = 32, 256  # as in block.cuh

_PACKAGE = Path(__file__).parents[2]
# A wheel carries the sources inside the package; a checkout has them beside it.
_SOURCES = (_PACKAGE if (_PACKAGE / "kernels").is_dir() else _PACKAGE.parent) / "kernels" / "cuda"
_TYPES = {"double": np.float64, "float": np.float32, "int": np.int32, "long long": np.int64}


class Kernel(NamedTuple):
    """CUDA source, and one instantiation in it, such as "search<double>"."""

    source: str
    name: str


class _Parameter(NamedTuple):
    name: str
    kind: type
    is_pointer: bool


@functools.cache
def read_source(name: str) -> str:
    """A file of `kernels/cuda/` with its includes pasted in, since CuPy's cache does not look at headers."""
    text = (_SOURCES / name).read_text(encoding="utf-8").replace("#pragma once\n", "")
    return re.sub(r'#include "(.+)"', lambda match: read_source(match[1]), text)


def threads_for(size: int) -> int:
    return min(MAX_THREADS, max(WARP, 1 << (size - 1).bit_length()))


def _parameters(kernel: Kernel) -> list[_Parameter]:
    """The name and type of each parameter as the source declares it, and whether it is a pointer."""
    function, _, real = kernel.name.rstrip(">").partition("<")
    parameters = []
    for declaration in re.findall(rf"__global__[^{{;]*?\b{function}\(([^)]*)\)", kernel.source)[0].split(","):
        *kind, name = re.sub(r"\bconst\b|__restrict__|\*", " ", declaration).split()
        spelling = " ".join(kind).replace("Real", real)
        parameters.append(_Parameter(name, _TYPES[spelling], is_pointer="*" in declaration))
    return parameters


@functools.cache
def _compiled(cupy: ModuleType, kernel: Kernel) -> tuple[Callable[..., None], list[_Parameter]]:
    module = cupy.RawModule(code=kernel.source, options=("--std=c++17",), name_expressions=[kernel.name])
    return module.get_function(kernel.name), _parameters(kernel)


def launch(cupy: ModuleType, kernel: Kernel, blocks: int, threads: int, *arguments: object) -> None:
    """Run a kernel on the current device and stream."""
    function, parameters = _compiled(cupy, kernel)
    packed = []
    for (name, kind, is_pointer), value in zip(parameters, arguments, strict=True):
        if is_pointer and not (isinstance(value, cupy.ndarray) and value.dtype == kind and value.flags.c_contiguous):
            raise TypeError(f"{name} of {kernel.name} must be a contiguous device array of {kind.__name__}")
        packed.append(value if is_pointer else kind(value))
    function((blocks,), (threads,), tuple(packed))
