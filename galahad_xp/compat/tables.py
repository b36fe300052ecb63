"""The keys of each package's options and information. `tables.json` holds them, and the options' defaults."""

from __future__ import annotations

import functools
import json
import math
import numbers
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..model.options import suggestion

Table = dict[str, Any]
QP_SOLVERS = ("qpa", "qpb", "qpc", "cqp", "dqp")
_TIMES = ("total", "presolve", "scale", "solve")


def _nested(*names: str) -> Table:
    return {name: {"table": name} for name in names}


@functools.cache
def _tables() -> dict[str, Table]:
    tables = json.loads(Path(__file__).with_suffix(".json").read_text())
    # qpc and qp have no Python original.
    tables["qpc_options"] = tables["qpb_options"] | _nested("qpa_options") | {"sif_file_name": "QPCPROB.SIF"}
    tables["qpc_inform"] = tables["qpb_inform"] | _nested("qpa_inform")
    tables["qp_options"] = {"error": 6, "out": 6, "print_level": 0, "maxit": 1000, "scale": 0, "infinity": 1e19}
    tables["qp_options"] |= {"presolve": False, "space_critical": False, "deallocate_error_fatal": False}
    tables["qp_options"] |= {"quadratic_programming_solver": "qpc", "prefix": '""'}
    tables["qp_options"] |= _nested(*(f"{name}_options" for name in (*QP_SOLVERS, "scale", "presolve")))
    tables["qp_inform"] = {"status": 0, "alloc_status": 0, "bad_alloc": "", "obj": 0.0, "time": {"table": "qp_time"}}
    tables["qp_inform"] |= dict.fromkeys(("primal_infeasibility", "dual_infeasibility", "complementary_slackness"), 0.0)
    tables["qp_inform"] |= _nested(*(f"{name}_inform" for name in (*QP_SOLVERS, "scale", "presolve")))
    tables["qp_time"] = {f"{clock}{phase}": 0.0 for clock in ("", "clock_") for phase in _TIMES}
    for phase in ("scale", "presolve"):
        tables[f"{phase}_options"] = {"print_level": 0}
    tables["scale_inform"] = {"status": 0, "strategy": 0, "least_factor": 1.0, "largest_factor": 1.0}
    tables["presolve_inform"] = {
        "status": 0,
        "nbr_transforms": 0,
        "variables_removed": 0,
        "rows_removed": 0,
        "message": "",
    }
    return tables


def fresh(name: str) -> Table:
    """A new copy of a table, with the tables that it names nested in it."""
    table: Table = {}
    for key, value in _tables()[name].items():
        if isinstance(value, dict):
            table[key] = fresh(value["table"])
        elif isinstance(value, list):
            table[key] = np.array(value)
        else:
            table[key] = value
    return table


def accepted(package: str) -> Table:
    """The default options, with those that the original takes but does not list."""
    options = fresh(f"{package}_options")
    if package == "qpa":
        options["definite_linear_solver"] = ""
    for solver in QP_SOLVERS:
        if f"{solver}_options" in options:
            options[f"{solver}_options"] = accepted(solver)
    return options


def merged(defaults: Table, given: object, path: str = "options") -> Table:
    """The defaults with the given values in place. An unknown key warns, and a value of the wrong type is refused."""
    if not isinstance(given, dict):
        raise TypeError(f"{path} must be a dict, as initialize returns, not {type(given).__name__}")
    options = dict(defaults)
    for name, value in given.items():
        key = name if name in defaults else str(name).lower().replace("_control", "_options")  # Fortran's names
        if key not in defaults:
            warnings.warn(f"unknown key {name!r} in {path} is ignored; {suggestion(name, defaults)}", RuntimeWarning, 4)
        elif isinstance(defaults[key], dict):
            options[key] = merged(defaults[key], value, f"{path}[{name!r}]")
        else:
            options[key] = _like(defaults[key], value, f"{path}[{name!r}]")
    return options


def _like(default: object, value: object, path: str) -> object:
    """The value in the type of the default, if that loses nothing."""
    if isinstance(default, str):
        if isinstance(value, str):
            return str(value)
    elif isinstance(value, numbers.Real | np.bool_) and not math.isnan(value):
        if isinstance(default, float):
            return float(value)
        if isinstance(default, int) and float(value).is_integer():
            int_or_bool: type = type(default)
            return int_or_bool(value)
    raise TypeError(f"{path} must be of type {type(default).__name__}, not {value!r}")
