"""All that knows one array library from another."""

from __future__ import annotations

import re

from ..model.arrays import Origin
from .base import Backend
from .host.backend import HostBackend


def select_backend(device: str | None, origin: Origin) -> Backend:
    """The backend for a `device` option; None means where the caller's data is."""
    if device is None:
        device = "cpu" if origin.gpu is None else "cuda"
    if device == "cpu":
        return HostBackend()
    match = re.fullmatch(r"cuda(?::(\d+))?", device) if isinstance(device, str) else None
    if not match:
        raise ValueError(f"unknown device {device!r}; use 'cpu', 'cuda', or one such as 'cuda:1'")
    from .cuda.backend import CudaBackend

    return CudaBackend(int(match[1]) if match[1] else origin.gpu)
