"""Every formula and kernel in the library, and arguments to try them on."""

import importlib
import inspect
import pkgutil

import numpy as np

from galahad_xp import linalg, methods, verify
from galahad_xp.backends.cuda.dual_active_set import dense_kernel
from galahad_xp.backends.cuda.formulas import formula_kernel
from galahad_xp.backends.cuda.search import search_kernels
from galahad_xp.backends.fusion import FORMULAS


def all_formulas():
    for package in (linalg, methods, verify):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)
    return sorted(FORMULAS, key=lambda formula: (formula.__module__, formula.__name__))


def all_kernels():
    written = {kernel.name: kernel for real in ("double", "float") for kernel in search_kernels(real)}
    return (
        written
        | {"dense_active_set": dense_kernel()}
        | {f"{f.__module__.rpartition('.')[2]}.{f.__name__}": formula_kernel(f) for f in all_formulas()}
    )


def random_arguments(formula, shape, upload):
    """Values that take both ways at a test for a sign, a tie or an infinite bound. In a batch, some are shared."""
    rng = np.random.default_rng(0)

    def make(name, annotation, scope):
        kind = getattr(annotation, "__forward_arg__", annotation)
        if kind == "float":
            return rng.uniform(0.5, 2)
        if kind == "Scalar":
            return upload(rng.uniform(0.5, 2, (*shape[:-1], 1)))
        if kind != "Vec":
            return scope[kind](*(make(*field, scope) for field in inspect.get_annotations(scope[kind]).items()))
        size = shape[-1] if name in ("row", "lower") else shape
        special = {"lower": [-np.inf, 0.0], "upper": [np.inf, 0.0]}.get(name, [0.0, 1.0])
        if name.startswith(("s_", "z_")):
            return upload(rng.uniform(0.1, 2, size))
        finite = "Terms" not in grouped_by and name in ("lower", "upper")
        return upload(np.where(rng.random(size) < 0.4 * (not finite), rng.choice(special, size), rng.normal(size=size)))

    arguments = []
    for name, parameter in list(inspect.signature(formula).parameters.items())[1:]:
        grouped_by = parameter.annotation
        arguments.append(make(name, grouped_by, formula.__globals__))
    return arguments
