"""`galahad-xp solve`."""

from __future__ import annotations

import argparse
import contextlib
import sys
from pathlib import Path

from .._solve import solve_problem
from ..model.options import METHODS, Options
from . import answers
from .common import NOT_SOLVED, SOLVED, declare_reading, read_problem, show

_OPTIONS = ("method", "device", "tol_abs", "tol_rel", "max_iter", "time_limit", "verbose")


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
    declare_reading(parser)


def run(given: argparse.Namespace) -> int:
    options = Options.from_keywords({name: value for name in _OPTIONS if (value := getattr(given, name)) is not None})
    if given.output:
        _check_output(given.output, Path(given.file))
    problem = read_problem(given.file, given)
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


def _check_output(output: Path, source: Path) -> None:
    """Find out before a long solve, not after it."""
    if output.is_dir() or not output.parent.is_dir():
        raise ValueError(f"--output {output} must name a file in a folder that exists")
    if output.exists() and source.exists() and output.samefile(source):
        raise ValueError(f"--output {output} would overwrite the problem")
