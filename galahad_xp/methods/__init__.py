"""One algorithm each, written once for every device."""

from __future__ import annotations

import functools
import importlib
from collections.abc import Callable

from ..backends.device_qp import DeviceQP, Start
from .report import Reports

Method = Callable[[DeviceQP, Start | None], Reports]

# Each module holds a generator of the method's name.
_MODULES = {
    "interior_point": "interior_point.method",
    "active_set": "active_set.method",
    "trust_region": "trust_region.method",
    "dual_projection": "dual_projection.method",
    "dual_active_set": "dual_active_set",
    "first_order": "first_order.method",
    "primal_dual_active_set": "primal_dual_active_set",
    "crossover": "crossover",
    "polish": "polish",
    "sifting": "sifting",
    "interior_of_region": "center",
    "analytic_center": "center",
    "least_violation": "diagnosis",
    "smallest_conflict": "diagnosis",
    "steepest_ray": "diagnosis",
    "line_in_region": "diagnosis",
    "widening_ray": "diagnosis",
}


@functools.cache
def load_method(name: str) -> Method:
    """A method is imported only when it is to run."""
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
