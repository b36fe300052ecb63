"""One algorithm each, written once for every device."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Iterator

from ..backends.device_qp import DeviceQP, Start
from .report import Report


def load_method(name: str) -> Callable[[DeviceQP, Start | None], Iterator[Report]]:
    """The generator `name` in `methods/name/method.py`. A method is imported only when it is to run."""
    return getattr(importlib.import_module(f"{__name__}.{name}.method"), name)
