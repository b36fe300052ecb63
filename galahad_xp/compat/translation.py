"""GALAHAD's options as native ones. `effects.py` says which keys are heeded."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from ..model.options import GALAHAD_NAMES, Options, Tuning
from .effects import changed, effective_keys, flattened
from .tables import Table

METHODS = GALAHAD_NAMES | dict.fromkeys(("lsqp", "bqpb", "lpb", "clls"), "interior_point")
METHODS |= dict.fromkeys(("bqp", "eqp", "blls", "slls"), "auto")
_ABSOLUTE = ("stop_p", "stop_d", "stop_c", "stop_abs_p", "stop_abs_d", "stop_abs_c", "feas_tol")
_RELATIVE = ("stop_rel_p", "stop_rel_d", "stop_rel_c")
# Nothing more accurate than this can be asked for.
_LEAST_TOLERANCE = 1e-14
# From a less accurate point than this, `feasol` could not reach the bounds without breaking the tolerances.
_LOOSEST_FOR_FEASOL = 1e-8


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
    "factorization": ("linear_solver", _choice({1: "schur", 2: "augmented"}, "auto")),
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
    "puiseux": ("puiseux", bool),
}
# Left at GALAHAD's defaults, these leave the choice to our methods.
_TUNING_IF_CHANGED: _Conversions = {
    "prfeas": ("least_slack", _positive),
    "dufeas": ("least_multiplier", _positive),
    "muzero": ("first_mu", _positive),
    "muzero_fixed": ("steps_at_first_mu", lambda value: max(value, 1)),
    "stop_cg_relative": ("face_reduction", lambda value: min(max(value, _LEAST_TOLERANCE), 0.9)),
    "stop_cg_absolute": ("face_residual", _count),
    "qpa_options.maxit": ("most_crossover_steps", _limit),
}
_CG_CONTROLS = {"cg_maxit", "stop_cg_relative", "stop_cg_absolute"}
_INDICATOR_TOLERANCES = {1: "indicator_tol_p", 2: "indicator_tol_pd", 3: "indicator_tol_tapia"}
# A penalty that grew more slowly than this would never get anywhere.
_LEAST_GROWTH = 1.01


def has_own_tolerances(solver: str, options: Table) -> bool:
    is_too_loose = options.get("feasol") and _strictest(options) > _LOOSEST_FOR_FEASOL
    return not changed(solver, options).keys().isdisjoint(_ABSOLUTE + _RELATIVE) and not is_too_loose


def _strictest(options: Table) -> float:
    return max(0.0, min(options.get(key, math.inf) for key in _ABSOLUTE))


def _converted(options: Table, conversions: _Conversions) -> Table:
    return {name: convert(options[key]) for key, (name, convert) in conversions.items() if key in options}


def _series(given: Table) -> Table:
    """`cqp` and its kin always extrapolate. The others do so never, at the end or always."""
    if "series_order" in given:
        return {
            "extrapolate_below": math.inf if given["series_order"] > 1 else 0.0,
            "series_order": given["series_order"],
        }
    if "extrapolate" not in given:
        return {}
    below = {1: given["mu_min"], 2: math.inf}.get(given["extrapolate"], 0.0)
    order = min(given["path_derivatives"], given["fit_order"]) if given["fit_order"] > 0 else given["path_derivatives"]
    return {"extrapolate_below": below, "series_order": max(order, 1)}


def native_options(solver: str, options: Table, **more: object) -> Options:
    effective = effective_keys(solver)
    changes = {key: value for key, value in changed(solver, options).items() if key in effective}
    given = {key: value for key, value in flattened(options).items() if key in effective}
    # A nested option that has been changed takes the place of its namesake.
    given |= {key.rpartition(".")[2]: value for key, value in changes.items() if key != "qpa_options.maxit"}
    if METHODS[solver] == "auto" and "maxit" not in changes:  # a first-order method takes many cheap iterations
        given.pop("maxit", None)

    keywords = _converted(given, _OPTIONS)
    tuning = _converted(given, _TUNING) | _series(given)
    if solver != "qpb":
        tuning |= _converted(changes, _TUNING_IF_CHANGED)
    if solver == "dqp" and (given["subspace_direct"] or _CG_CONTROLS & changes.keys()):
        tuning["faces_by_cg"] = not given["subspace_direct"]
    growth = zip("gb", Tuning.penalty_growth, strict=True)
    progress = zip("gb", Tuning.penalty_progress, strict=True)
    tuning["penalty_growth"] = tuple(
        max(given.get(f"increase_rho_{kind}_factor", ours), _LEAST_GROWTH) for kind, ours in growth
    )
    tuning["penalty_progress"] = tuple(given.get(f"infeas_{kind}_improved_by_factor", ours) for kind, ours in progress)
    if "indicator_type" in given:
        tuning["indicator_tolerance"] = given[_INDICATOR_TOLERANCES.get(given["indicator_type"], "indicator_tol_pd")]
    if has_own_tolerances(solver, options):
        # The strictest is asked for; the watch stops the solve sooner if each residual meets its own.
        keywords["tol_abs"], keywords["tol_rel"] = _strictest(options), _LEAST_TOLERANCE
    keywords.update(more)
    return Options(method=METHODS[solver], tuning=Tuning(**tuning), **keywords)
