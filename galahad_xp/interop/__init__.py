"""Adapters for CVXPY, SciPy, qpsolvers and PyTorch. Each module imports its library only when it is first used."""

from __future__ import annotations

import importlib
from types import ModuleType


def __getattr__(name: str) -> ModuleType:
    if name not in ("cvxpy", "scipy", "torch"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module(f"{__name__}.{name}")
