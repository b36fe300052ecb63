"""`galahad-xp info` and `galahad-xp convert`."""

from __future__ import annotations

import argparse
import json

import numpy as np

from ..io import write
from ..model.arrays import entries_of
from ..model.problem import Problem
from ..model.types import Vector
from .common import SOLVED, declare_reading, read_problem, show


def declare_info(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(run=info)
    parser.add_argument("file", metavar="FILE")
    parser.add_argument("--json", action="store_true", help="print the facts as JSON")
    declare_reading(parser)


def declare_convert(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(run=convert)
    parser.add_argument("source", metavar="FILE")
    parser.add_argument("target", metavar="OUTPUT", help="ends in .qps, .mps, .lp, .qplib or .npz, and perhaps .gz")
    declare_reading(parser)


def convert(given: argparse.Namespace) -> int:
    write(read_problem(given.source, given), given.target)
    return SOLVED


def info(given: argparse.Namespace) -> int:
    from ..driver.preview import preview

    problem = read_problem(given.file, given)
    convex, method = preview(problem)
    H, A = entries_of(problem.H), entries_of(problem.A)
    facts = {
        "problem": problem.name or given.file,
        "objective": f"{'maximise' if problem.maximize else 'minimise'}, {_curvature(problem, convex, H)}",
        "variables": _kinds(problem.x_l, problem.x_u, "fixed"),
        "rows": _kinds(problem.c_l, problem.c_u, "equalities"),
        "H": _sizes(H),
        "g": _sizes(problem.g),
        "A": _sizes(A),
        "bounds": _sizes(np.concatenate([problem.x_l, problem.x_u, problem.c_l, problem.c_u])),
        "method": method,
    }
    if given.json:
        print(json.dumps(facts | {"n": problem.n, "m": problem.m, "convex": convex}))
    else:
        show(facts)
    return SOLVED


def _curvature(problem: Problem, convex: bool, entries: Vector) -> str:
    if not entries.any():
        return "linear"
    shape = "concave" if problem.maximize else "convex"
    return f"{shape} quadratic" if convex else f"non-{shape} quadratic"


def _kinds(lower: Vector, upper: Vector, equal: str) -> str:
    if not lower.size:
        return "0"
    has_lower = np.isfinite(lower)
    has_upper = np.isfinite(upper)
    kinds = {
        "free": ~has_lower & ~has_upper,
        "one-sided": has_lower != has_upper,
        "two-sided": has_lower & has_upper & (lower != upper),
        equal: lower == upper,
    }
    counts = [f"{members.sum()} {kind}" for kind, members in kinds.items() if members.any()]
    return f"{lower.size}: {', '.join(counts)}"


def _sizes(values: Vector) -> str:
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return f"{sizes.size} nonzeros, of sizes {sizes.min():.3g} to {sizes.max():.3g}" if sizes.size else "no nonzeros"
