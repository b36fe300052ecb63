"""Adapters for CVXPY, SciPy, qpsolvers and PyTorch. Each module imports its library only when it is first used."""

from __future__ import annotations

import importlib
import importlib.util
import sys
from types import ModuleType


def register() -> None:
    """Let qpsolvers take solver="galahad_xp", and CVXPY solver="GALAHAD_XP", where they are installed.

    So then do the libraries that are built on them. Neither has a hook for that, so it adds to their tables.
    """
    if importlib.util.find_spec("qpsolvers"):
        from qpsolvers import solvers

        from .qpsolvers import solve_problem

        solvers.solve_function["galahad_xp"] = solve_problem
        _list("galahad_xp", solvers.available_solvers, solvers.dense_solvers, solvers.sparse_solvers)
    if importlib.util.find_spec("cvxpy"):
        from cvxpy.reductions.solvers import defines

        from .cvxpy import NAME, GalahadXP

        defines.SOLVER_MAP_QP[NAME] = GalahadXP()
        # skfolio copies the list when it is imported.
        copied = getattr(sys.modules.get("skfolio.optimization.convex._base"), "INSTALLED_SOLVERS", [])
        _list(NAME, defines.QP_SOLVERS, defines.INSTALLED_SOLVERS, copied)


def _list(name: str, *lists: list[str]) -> None:
    for names in lists:
        if name not in names:
            names.append(name)


def __getattr__(name: str) -> ModuleType:
    if name not in ("cvxpy", "scipy", "torch"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module(f"{__name__}.{name}")
