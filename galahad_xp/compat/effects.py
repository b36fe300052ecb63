"""Which options take effect in which package. A nested one is named by its path, as in `sbls_options.max_col`."""

from __future__ import annotations

import functools

from .tables import QP_SOLVERS, Table, fresh

_EVERYWHERE = """
    print_level out error prefix start_print stop_print print_gap maxit cpu_time_limit clock_time_limit infinity
    identical_bounds_tol stop_p stop_d stop_c stop_abs_p stop_abs_d stop_abs_c stop_rel_p stop_rel_d stop_rel_c feas_tol
    remove_dependencies just_feasible feasol crossover indicator_type indicator_tol_p indicator_tol_pd
    indicator_tol_tapia sbls_options.factorization sbls_options.max_col
"""
_QUADRATIC = """
    generate_sif_file sif_file_name generate_qplib_file qplib_file_name obj_unbounded perturb_h factor max_col
    factorization
"""
_PRECONDITIONER = "precon nsemib full_max_fill cg_maxit inner_stop_relative"
_WORKING_SET = """
    max_sc deletion_strategy randomize multiplier_tol infeas_check_interval increase_rho_g_factor increase_rho_b_factor
    infeas_g_improved_by_factor infeas_b_improved_by_factor
"""
_CENTRAL_PATH = "muzero muzero_fixed prfeas dufeas extrapolate puiseux path_derivatives fit_order mu_min series_order"
_NESTED_IN_QPC = f"{_WORKING_SET} {_PRECONDITIONER} factor max_col maxit print_level"
_OWN = {
    "qpa": f"{_QUADRATIC} {_PRECONDITIONER} {_WORKING_SET} cold_start solve_qp solve_within_bounds",
    "qpb": f"{_QUADRATIC} {_PRECONDITIONER} muzero initial_radius",
    "qpc": f"{_QUADRATIC} {_PRECONDITIONER} {_CENTRAL_PATH} initial_radius "
    + " ".join(f"qpa_options.{key}" for key in _NESTED_IN_QPC.split()),
    "dqp": f"{_QUADRATIC} rho dual_starting_point cg_maxit stop_cg_relative stop_cg_absolute subspace_direct",
    **dict.fromkeys(("lsqp", "cqp", "bqpb", "lpb"), f"{_QUADRATIC} {_CENTRAL_PATH}"),
    **dict.fromkeys(("bqp", "eqp"), _QUADRATIC),
    "clls": "puiseux series_order",
    "blls": "",
    "slls": "",
}
_FRONT_END = """
    print_level out error prefix maxit infinity scale presolve quadratic_programming_solver scale_options.print_level
    presolve_options.print_level
"""


def flattened(options: Table, path: str = "") -> Table:
    flat: Table = {}
    for key, value in options.items():
        if isinstance(value, dict):
            flat |= flattened(value, f"{path}{key}.")
        else:
            flat[path + key] = value.strip() if isinstance(value, str) else value
    return flat


@functools.cache
def _defaults(package: str) -> Table:
    return flattened(fresh(f"{package}_options"))


@functools.cache
def effective_keys(package: str) -> frozenset[str]:
    if package == "qp":
        nested = [f"{solver}_options.{key}" for solver in QP_SOLVERS for key in effective_keys(solver)]
        return frozenset(_FRONT_END.split() + nested)
    return frozenset(f"{_EVERYWHERE} {_OWN[package]}".split()).intersection(_defaults(package))


def changed(package: str, options: Table) -> Table:
    """The options that differ from their defaults, flattened."""
    defaults = _defaults(package)
    return {key: value for key, value in flattened(options).items() if value != defaults.get(key, "")}
