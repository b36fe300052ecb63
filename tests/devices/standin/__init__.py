"""A stand-in for CuPy and nvmath, with their restrictions and traps, that counts what a GPU would do.

Kernels run from their real source under the shim, and the real array-api-compat wraps it.
"""

import contextlib
import sys

from . import cudss, dense, runtime, sparse  # noqa: F401  (each registers what it imitates)
from .registry import MODULES
from .runtime import COUNTS

_REPLACED = ("cupy", "cupyx", "nvmath", "array_api_compat.cupy")
_loaded = dict(MODULES)


def _remove_replaced():
    names = [name for name in sys.modules if any(f"{name}.".startswith(f"{root}.") for root in _REPLACED)]
    vars(sys.modules["array_api_compat"]).pop("cupy", None)
    return {name: sys.modules.pop(name) for name in names}


@contextlib.contextmanager
def installed():
    """Make `import cupy` and the rest find the stand-in. Gives the counts, starting from 0."""
    import array_api_compat  # noqa: F401

    real = _remove_replaced()
    sys.modules.update(_loaded)
    COUNTS.clear()
    try:
        yield COUNTS
    finally:
        _loaded.update(_remove_replaced())
        sys.modules.update(real)
