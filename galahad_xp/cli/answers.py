"""A result as a summary, as JSON and as CSV."""

from __future__ import annotations

import csv
import io
import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from ..io import replacing
from ..model.problem import Problem
from ..model.result import Result

_FIELDS = ("status", "success", "message", "obj", "method", "iterations", "timings")
_VECTORS = ("x", "c", "y", "z", "x_stat", "c_stat")


def summary(file: str, problem: Problem, result: Result) -> dict[str, str]:
    primal, dual, gap, relative = result.residuals
    fields = {
        "problem": f"{problem.name or file}: {problem.n} variables, {problem.m} rows",
        "status": f"{result.status}. {result.message}",
    }
    if result.certificate is None:
        fields["objective"] = f"{result.obj:.10g}{' (maximised)' if problem.maximize else ''}"
        fields["residuals"] = f"primal {primal:.1e}, dual {dual:.1e}, gap {gap:.1e}; relative {relative:.1e}"
    return fields | {"method": f"{result.method}, {result.iterations} iterations, {result.timings['total']:.3g} s"}


def as_json(file: str, problem: Problem, result: Result) -> str:
    record = {"file": file, "name": problem.name} | {name: getattr(result, name) for name in _FIELDS}
    record["residuals"] = result.residuals._asdict()
    record["certificate"] = result.certificate and vars(result.certificate)
    record |= {"variable_names": problem.variable_names, "row_names": problem.row_names}
    return json.dumps(_plain(record | {name: getattr(result, name) for name in _VECTORS}), allow_nan=False)


def _plain(value: Any) -> Any:
    """JSON has no infinity, so that becomes null."""
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray):
        return np.where(np.isfinite(value), value.astype(object), np.array(None)).tolist()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_csv(problem: Problem, result: Result) -> str:
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(["kind", "name", "value", "multiplier", "side"])
    for kind, names, *columns in (
        ("variable", problem.variable_names or [f"x{j}" for j in range(problem.n)], result.x, result.z, result.x_stat),
        ("row", problem.row_names or [f"c{i}" for i in range(problem.m)], result.c, result.y, result.c_stat),
    ):
        for name, *numbers in zip(names, *(column.tolist() for column in columns), strict=True):
            # The apostrophe stops a spreadsheet from reading a name as a formula or a number.
            writer.writerow([kind, name if name[:1].isalpha() else f"'{name}", *numbers])
    return text.getvalue()


def save(path: Path, file: str, problem: Problem, result: Result) -> None:
    text = as_csv(problem, result) if path.suffix.lower() == ".csv" else as_json(file, problem, result) + "\n"
    with replacing(path) as target:
        target.write(text.encode())
