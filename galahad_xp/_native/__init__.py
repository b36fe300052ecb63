"""The host's compiled kernels, in the extension module `kernels`. Its sources are in a checkout's `kernels/host/`."""

from pathlib import Path

_ROOT = Path(__file__).parents[2]

if (_ROOT / "kernels" / "tools").is_dir():
    from .checkout import build_if_stale

    build_if_stale(_ROOT)
