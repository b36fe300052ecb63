"""Build CUDA source with g++ under shim.hpp, and launch it on NumPy arrays."""

import ctypes
import functools
import hashlib
import itertools
import os
import shutil
import subprocess
import tempfile
import threading
from pathlib import Path

import numpy as np

AVAILABLE = shutil.which("g++") is not None and os.name == "posix" and os.uname().sysname == "Linux"
_HEADER = Path(__file__).with_suffix(".hpp")
_CACHE = Path(__file__).parents[2] / "build" / "shim"
# Fibres jump between stacks, which a fortified longjmp refuses. Libraries must not share their statics.
_FLAGS = ["-std=c++17", "-O1", "-U_FORTIFY_SOURCE", "-fno-gnu-unique", "-fPIC", "-pthread"]
_LOCK = threading.Lock()


def _compiled(text, flags, suffix):
    """A file is named by all that went into it, so one that exists is current."""
    target = _CACHE / f"{hashlib.sha256(f'{flags}{text}'.encode()).hexdigest()[:20]}{suffix}"
    if not target.exists():
        _CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=_CACHE) as folder:
            source, draft = Path(folder, "source"), Path(folder, "draft")
            source.write_text(text)
            command = ["g++", *flags, source, "-o", draft]
            built = subprocess.run(command, text=True, capture_output=True, env=os.environ | {"LD_PRELOAD": ""})
            assert built.returncode == 0, built.stderr
            draft.replace(target)
    return target


def _build(source, name):
    sanitizer = os.environ.get("SHIM_SANITIZER")
    flags = _FLAGS + (["-DREAL_THREADS", "-g", f"-fsanitize={sanitizer}"] if sanitizer else [])
    # Parsing the header takes longer than compiling most kernels, so it is precompiled.
    header = _compiled(_HEADER.read_text(), [*flags, "-x", "c++-header"], ".hpp.gch").with_suffix("")
    flags += ["-shared", "-include", str(header), "-x", "c++"]
    return ctypes.CDLL(str(_compiled(f"{source}\nEXPORT_KERNEL({name})\n", flags, ".so")))


@functools.cache
class HostKernel:
    """Threads and blocks run forwards and backwards by turns, so a missing barrier shows."""

    def __init__(self, source, name):
        self._library = _build(source, name)
        self._library.kernel_signature.restype = ctypes.c_char_p
        self._signature = self._library.kernel_signature().decode()
        self._backwards = itertools.cycle([0, 1])

    def __call__(self, blocks, threads, arguments):
        assert blocks > 0, "a launch needs a block"
        assert threads in range(32, 1025, 32), "a block must be whole warps"
        cells = []
        for code, value in zip(self._signature, arguments, strict=True):
            kind = np.ndarray if code.isupper() else np.generic
            assert isinstance(value, kind), f"a parameter of type {code} got {type(value)}"
            assert value.dtype == code.lower(), f"a parameter of type {code} got {value.dtype}"
            assert value.flags.c_contiguous, "a kernel ignores strides"
            cells.append(np.array(value.ctypes.data if code.isupper() else value))
        pointers = (ctypes.c_void_p * len(cells))(*(cell.ctypes.data for cell in cells))
        with _LOCK:
            parted = self._library.run_kernel(blocks, threads, next(self._backwards), pointers)
        assert not parted, "threads of one block reached different barriers"
