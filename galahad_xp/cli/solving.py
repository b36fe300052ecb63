"""`galahad-xp solve`."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import importlib.util
import math
import sys
import warnings
from pathlib import Path

from ..compat.packages import qp
from ..driver.run import solve_problem
from ..io import replacing
from ..model.options import METHODS, Options
from ..model.result import Progress, Result, Status
from ..plot import convergence
from . import answers
from .common import BAD_INPUT, INPUT_ERRORS, NOT_SOLVED, SOLVED, complain, declare_reading, read_problem, show

_OPTIONS = ("method", "device", "tol_abs", "tol_rel", "max_iter", "time_limit", "verbose")
_FROM_SPECFILE = {"scale": "scale", "presolve": "presolve", "maxit": "max_iter"}
_CLEAR_LINE = "\r\x1b[K"
# A problem with fewer terms is solved before anyone could read a progress line.
_WORTH_WATCHING = 2000


def declare(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(run=run)
    add = parser.add_argument
    add(
        "files",
        nargs="+",
        metavar="FILE",
        help="MPS, QPS, LP, QPLIB, .mat or .npz, perhaps compressed; - is standard input",
    )
    add("--method", help=f"one of {', '.join(METHODS)} (default auto)")
    add("--device", help="cpu (default), cuda or cuda:N")
    add("--tol-abs", type=float, metavar="T", help=f"absolute tolerance (default {Options.tol_abs:g})")
    add("--tol-rel", type=float, metavar="T", help=f"relative tolerance (default {Options.tol_rel:g})")
    add("--max-iter", type=int, metavar="N", help="stop after this many iterations")
    add("--time-limit", type=float, metavar="SECONDS", help="stop after this long")
    add("--json", action="store_true", help="print each whole answer as a line of JSON")
    add("--output", type=Path, metavar="FILE", help="write the answer as JSON, or as CSV if FILE ends in .csv")
    add("--plot", type=Path, metavar="FILE", help="draw the convergence as .png, .svg or .pdf")
    add("--verbose", action="store_true", default=None, help="log each iteration to standard error")
    add("--specfile", metavar="FILE", help="take options from a GALAHAD specification file; flags override it")
    declare_reading(parser)


def run(given: argparse.Namespace) -> int:
    keywords, infinity = _from_specfile(given.specfile) if given.specfile else ({}, math.inf)
    options = Options.from_keywords(
        keywords | {name: value for name in _OPTIONS if (value := getattr(given, name)) is not None}
    )
    for flag, path in (("--output", given.output), ("--plot", given.plot)):
        if path:
            _check_output(flag, path, given.files)
    if given.plot:
        _check_plotting(given.plot)
    worst = SOLVED
    for number, file in enumerate(given.files):
        if number and not given.json:
            print()
        try:
            result = _solve_file(file, options, infinity, given, f"{file} ({number + 1} of {len(given.files)})")
        except BrokenPipeError:
            raise
        except INPUT_ERRORS as error:  # the other files are still worth solving
            complain(error)
            worst = BAD_INPUT
            continue
        worst = max(worst, SOLVED if result.success else NOT_SOLVED)
        if result.status is Status.INTERRUPTED:
            break
    return worst


def _solve_file(file: str, options: Options, infinity: float, given: argparse.Namespace, label: str) -> Result:
    problem = read_problem(file, given)
    for lower, upper in ((problem.c_l, problem.c_u), (problem.x_l, problem.x_u)):
        lower[lower <= -infinity], upper[upper >= infinity] = -math.inf, math.inf
    history: list[Progress] = []
    live = sys.stderr.isatty() and not options.verbose and problem.n + problem.m > _WORTH_WATCHING

    def tell(news: str) -> None:
        if live:
            print(f"{_CLEAR_LINE}{label}: {news}", end="", file=sys.stderr, flush=True)

    def watch(progress: Progress) -> None:
        history.append(progress)
        residual = max(progress.primal, progress.dual, progress.gap)
        tell(f"iteration {progress.iteration}, residual {residual:.0e}, {progress.seconds:.1f} s")

    if live or given.plot:
        options = dataclasses.replace(options, callback=watch)
    with contextlib.redirect_stdout(sys.stderr):
        result = solve_problem(problem, options, on_stage=tell)
    if live:
        print(_CLEAR_LINE, end="", file=sys.stderr, flush=True)
    try:
        if given.output:
            answers.save(given.output, file, problem, result)
        if given.plot:
            axes = convergence(history)
            axes.set_title(f"{problem.name or file}: {result.status}, by {result.method}", parse_math=False)
            with replacing(given.plot) as picture:
                axes.figure.figure.savefig(picture, format=given.plot.suffix[1:].lower())
    finally:
        if given.json:
            print(answers.as_json(file, problem, result), flush=True)
        else:
            show(answers.summary(file, problem, result))
    return result


def _from_specfile(path: str) -> tuple[dict[str, object], float]:
    """The options that the file sets, and its value of infinity."""
    Path(path).stat()  # a missing file is an error here
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = qp.read_specfile({}, path)
    for warning in caught:
        complain(f"{path}: {warning.message}")
    if any(isinstance(value, dict) for value in found.values()):
        complain(f"{path}: the command uses only the section QP")
    keywords = {name: found[key] for key, name in _FROM_SPECFILE.items() if key in found}
    keywords |= {"method": found.get("quadratic_programming_solver", "auto").lower()}
    return keywords | {"verbose": found.get("print_level", 0) > 0}, found.get("infinity", math.inf)


def _check_output(flag: str, output: Path, sources: list[str]) -> None:
    """Find out before a long solve, not after it."""
    if len(sources) > 1:
        raise ValueError(f"{flag} takes one problem; with several, --json prints a line for each")
    if output.is_dir() or not output.parent.is_dir():
        raise ValueError(f"{flag} {output} must name a file in a folder that exists")
    if output.exists() and Path(sources[0]).exists() and output.samefile(sources[0]):
        raise ValueError(f"{flag} {output} would overwrite the problem")


def _check_plotting(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ValueError(f"--plot {path} must end in .png, .svg or .pdf")
    if not importlib.util.find_spec("matplotlib"):
        raise ValueError("--plot needs Matplotlib: pip install 'galahad-xp[plot]'")
