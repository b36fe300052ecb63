"""A stand-in for a GPU, with the restrictions and traps of one, that counts what it would do.

nvmath's own Python code runs on it, and CuPy's for dense algebra, with only their C calls replaced. CuPy's compiled
core is imitated. Kernels run from their real source under the shim, and the real array-api-compat wraps it all.
"""

import contextlib
import functools
import importlib.util
import sys

from .. import shim
from . import dense, runtime, sparse  # noqa: F401  (each registers what it imitates)
from .registry import MODULES
from .runtime import COUNTS

AVAILABLE = shim.AVAILABLE and all(map(importlib.util.find_spec, ("cupy", "nvmath")))
_REPLACED = (
    *("cupy", "cupyx", "cupy_backends", "array_api_compat.cupy"),
    *("nvmath.internal.package_ifc_cupy", "nvmath.internal.tensor_ifc_cupy"),
)
_loaded = {}


def _remove_replaced():
    names = [name for name in sys.modules if any(f"{name}.".startswith(f"{root}.") for root in _REPLACED)]
    vars(sys.modules["array_api_compat"]).pop("cupy", None)
    return {name: sys.modules.pop(name) for name in names}


@functools.cache
def _libraries():
    """They are imported before CuPy is replaced."""
    import array_api_compat  # noqa: F401

    from . import cudss, cusolver

    _loaded.update(MODULES)
    return cudss, cusolver


@contextlib.contextmanager
def installed():
    """Make `import cupy` find the stand-in, and nvmath call it. Gives the counts, starting from 0."""
    cudss, cusolver = _libraries()
    real = _remove_replaced()
    sys.modules.update(_loaded)
    try:
        cusolver.load_cupys_python()
        with cudss.replacing_the_bindings():
            COUNTS.clear()
            yield COUNTS
    finally:
        _loaded.update(_remove_replaced())
        sys.modules.update(real)
