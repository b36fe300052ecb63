"""A result as a summary, as JSON and as CSV."""

from __future__ import annotations

import csv
import io
import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ..io import replacing
from ..model.problem import Problem
from ..model.result import Result
from ..model.types import Array
from .common import with_flags

_FIELDS = ("status", "success", "message", "obj", "method", "iterations", "timings")
_VECTORS = ("x", "c", "y", "z", "x_stat", "c_stat")


def summary(file: str, problem: Problem, result: Result) -> dict[str, str]:
    residuals = result.residuals
    fields = {
        "problem": f"{problem.name or file}: {problem.n} variables, {problem.m} rows",
        "status": f"{result.status}. {with_flags(result.message)}",
    }
    if result.certificate is None:
        fields["objective"] = f"{result.obj:.10g}{' (maximised)' if problem.maximize else ''}"
        fields["residuals"] = (
            f"primal {residuals.primal:.1e}, dual {residuals.dual:.1e}, gap {residuals.gap:.1e}; "
            f"relative {residuals.relative:.1e}"
        )
    return fields | {"method": f"{result.method}, {result.iterations} iterations, {result.timings['total']:.3g} s"}


def as_json(file: str, problem: Problem, result: Result) -> str:
    record = {"file": file, "name": problem.name} | {name: getattr(result, name) for name in _FIELDS}
    record["residuals"] = result.residuals._asdict()
    record["certificate"] = None if result.certificate is None else vars(result.certificate)
    record |= {"variable_names": problem.variable_names, "row_names": problem.row_names}
    record |= {name: getattr(result, name) for name in _VECTORS}
    return json.dumps(_plain(record), allow_nan=False)


def _plain(value: object) -> object:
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
    variable_names = problem.variable_names or [f"x{j}" for j in range(problem.n)]
    row_names = problem.row_names or [f"c{i}" for i in range(problem.m)]
    writer.writerows(_csv_rows("variable", variable_names, result.x, result.z, result.x_stat))
    writer.writerows(_csv_rows("row", row_names, result.c, result.y, result.c_stat))
    return text.getvalue()


def _csv_rows(
    kind: str, names: Sequence[str], values: Array, multipliers: Array, sides: Array
) -> Iterator[tuple[str, str, float, float, int]]:
    for k, name in enumerate(names):
        # The apostrophe stops a spreadsheet from reading a name as a formula or a number.
        label = name if name[:1].isalpha() else f"'{name}"
        yield kind, label, float(values[k]), float(multipliers[k]), int(sides[k])


def save(path: Path, file: str, problem: Problem, result: Result) -> None:
    text = as_csv(problem, result) if path.suffix.lower() == ".csv" else as_json(file, problem, result) + "\n"
    with replacing(path) as target:
        target.write(text.encode())
