"""GALAHAD's options as native ones. Keys that are not named here, or in `watch.py`, have no effect."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from ..model.options import Options, Tuning
from .tables import Table

METHODS = {"qpa": "active_set", "lsqp": "interior_point", "cqp": "interior_point"}
METHODS |= {"qpb": "trust_region", "qpc": "crossover", "dqp": "dual_projection"}
_ABSOLUTE = ("stop_p", "stop_d", "stop_c", "stop_abs_p", "stop_abs_d", "stop_abs_c", "feas_tol")
_RELATIVE = ("stop_rel_p", "stop_rel_d", "stop_rel_c")
# Nothing more accurate than this can be asked for.
_LEAST_TOLERANCE = 1e-14


def _choice(choices: dict[int, str], otherwise: str) -> Callable[[int], str]:
    return lambda value: choices.get(value, otherwise)


def _positive(value: float) -> float | None:
    return value if value > 0 else None


def _count(value: int) -> int:
    return max(value, 0)


def _limit(value: float) -> float | None:
    return value if value >= 0 else None


# For each key, the native option or tuning field, and how the value is converted.
_Conversions = dict[str, tuple[str, Callable[[Any], object]]]
_OPTIONS: _Conversions = {
    "maxit": ("max_iter", _limit),
    "clock_time_limit": ("time_limit", _limit),
    "factor": ("linear_solver", _choice({1: "schur", 2: "augmented"}, "auto")),
    "precon": ("preconditioner", _choice({1: "identity", 2: "full", 3: "band", 4: "diagonal"}, "auto")),
    "nsemib": ("bandwidth", _count),
    "max_sc": ("max_sc", _count),
    "deletion_strategy": ("deletion", _count),
    "cold_start": ("working_set", _choice({0: "warm", 1: "active", 2: "empty", 4: "most"}, "equalities")),
    "randomize": ("randomize", bool),
    "indicator_type": ("indicator", _choice({1: "primal", 3: "tapia"}, "primal_dual")),
    "just_feasible": ("just_feasible", bool),
    "remove_dependencies": ("remove_dependencies", bool),
    "crossover": ("polish", bool),
}
_TUNING: _Conversions = {
    "max_col": ("max_column", _count),
    "full_max_fill": ("max_fill", float),
    "cg_maxit": ("max_cg", _positive),
    "inner_stop_relative": ("cg_relative", lambda value: min(max(value, 0.0), 0.9)),
    "infeas_check_interval": ("penalty_interval", _positive),
    "multiplier_tol": ("multiplier_tolerance", _count),
    "muzero": ("initial_barrier", _positive),
    "initial_radius": ("initial_radius", _positive),
}
_INDICATOR_TOLERANCES = {1: "indicator_tol_p", 2: "indicator_tol_pd", 3: "indicator_tol_tapia"}
# A penalty that grew more slowly than this would never get anywhere.
_LEAST_GROWTH = 1.01


def changed(options: Table, defaults: Table, keys: tuple[str, ...]) -> bool:
    return any(options[key] != defaults[key] for key in keys if key in options)


def has_own_tolerances(options: Table, defaults: Table) -> bool:
    return changed(options, defaults, _ABSOLUTE + _RELATIVE)


def _converted(options: Table, conversions: _Conversions) -> Table:
    return {name: convert(options[key]) for key, (name, convert) in conversions.items() if key in options}


def native_options(solver: str, options: Table, defaults: Table, **more: object) -> Options:
    keywords = _converted(options, _OPTIONS)
    tuning = _converted(options, _TUNING)
    if "increase_rho_g_factor" in options:
        tuning["penalty_growth"] = tuple(max(options[f"increase_rho_{kind}_factor"], _LEAST_GROWTH) for kind in "gb")
        tuning["penalty_progress"] = tuple(options[f"infeas_{kind}_improved_by_factor"] for kind in "gb")
    if "indicator_type" in options:
        key = _INDICATOR_TOLERANCES.get(options["indicator_type"], "indicator_tol_pd")
        tuning["indicator_tolerance"] = options[key]
    if has_own_tolerances(options, defaults):
        # The strictest is asked for; the watch stops the solve sooner if each residual meets its own.
        keywords["tol_abs"] = max(0.0, min(options.get(key, math.inf) for key in _ABSOLUTE))
        keywords["tol_rel"] = _LEAST_TOLERANCE
    keywords.update(more)
    return Options(method=METHODS[solver], tuning=Tuning(**tuning), **keywords)
