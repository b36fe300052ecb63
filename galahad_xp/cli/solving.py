"""`galahad-xp solve`."""

from __future__ import annotations

import argparse
import contextlib
import math
import sys
import warnings
from pathlib import Path
from typing import Any

from .._solve import solve_problem
from ..compat.packages import qp
from ..model.options import METHODS, Options
from . import answers
from .common import NOT_SOLVED, SOLVED, complain, declare_reading, read_problem, show

_OPTIONS = ("method", "device", "tol_abs", "tol_rel", "max_iter", "time_limit", "verbose")
_FROM_SPECFILE = {"scale": "scale", "presolve": "presolve", "maxit": "max_iter"}


def declare(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(run=run)
    add = parser.add_argument
    add("file", metavar="FILE", help="MPS, QPS, QPLIB, .mat or .npz, gzipped or not")
    add("--method", help=f"one of {', '.join(METHODS)} (default auto)")
    add("--device", help="cpu (default), cuda or cuda:N")
    add("--tol-abs", type=float, metavar="T", help=f"absolute tolerance (default {Options.tol_abs:g})")
    add("--tol-rel", type=float, metavar="T", help=f"relative tolerance (default {Options.tol_rel:g})")
    add("--max-iter", type=int, metavar="N", help="stop after this many iterations")
    add("--time-limit", type=float, metavar="SECONDS", help="stop after this long")
    add("--json", action="store_true", help="print the whole answer as JSON")
    add("--output", type=Path, metavar="FILE", help="write the answer as JSON, or as CSV if FILE ends in .csv")
    add("--verbose", action="store_true", default=None, help="log each iteration to standard error")
    add("--specfile", metavar="FILE", help="take options from a GALAHAD specification file; flags override it")
    declare_reading(parser)


def run(given: argparse.Namespace) -> int:
    keywords, infinity = _from_specfile(given.specfile) if given.specfile else ({}, math.inf)
    options = Options.from_keywords(
        keywords | {name: value for name in _OPTIONS if (value := getattr(given, name)) is not None}
    )
    if given.output:
        _check_output(given.output, Path(given.file))
    problem = read_problem(given.file, given)
    for lower, upper in ((problem.c_l, problem.c_u), (problem.x_l, problem.x_u)):
        lower[lower <= -infinity], upper[upper >= infinity] = -math.inf, math.inf
    with contextlib.redirect_stdout(sys.stderr):
        result = solve_problem(problem, options)
    try:
        if given.output:
            answers.save(given.output, given.file, problem, result)
    finally:
        if given.json:
            print(answers.as_json(given.file, problem, result))
        else:
            show(answers.summary(given.file, problem, result))
    return SOLVED if result.success else NOT_SOLVED


def _from_specfile(path: str) -> tuple[dict[str, Any], float]:
    """The options that the file sets, and its value of infinity."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = qp.read_specfile({}, path)
    for warning in caught:
        complain(f"{path}: {warning.message}")
    keywords = {name: found[key] for key, name in _FROM_SPECFILE.items() if key in found}
    keywords |= {"method": found.get("quadratic_programming_solver", "auto").lower()}
    return keywords | {"verbose": found.get("print_level", 0) > 0}, found.get("infinity", math.inf)


def _check_output(output: Path, source: Path) -> None:
    """Find out before a long solve, not after it."""
    if output.is_dir() or not output.parent.is_dir():
        raise ValueError(f"--output {output} must name a file in a folder that exists")
    if output.exists() and source.exists() and output.samefile(source):
        raise ValueError(f"--output {output} would overwrite the problem")
