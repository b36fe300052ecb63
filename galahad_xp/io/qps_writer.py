"""Write free-format QPS."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from gzip import GzipFile
from typing import BinaryIO

import scipy.sparse as sp

from ..model.problem import Problem
from .mps import EXACT

# What MPS readers take for an infinite right-hand side.
NO_SIDE = -1e30


def write_qps(problem: Problem, file: BinaryIO | GzipFile) -> None:
    file.writelines(f"{line}\n".encode() for line in _lines(problem))


def _usable(names: Sequence[str] | None, prefix: str, size: int) -> list[str]:
    """The names with what would end a field replaced, or numbered ones if that leaves two alike."""
    cleaned = [re.sub(r"[\s\0]|^[$*]|^$", "_", name) for name in names or ()]
    return cleaned if len(set(cleaned)) == size else [f"{prefix}{k}" for k in range(size)]


def _row(name: str, lower: float, upper: float) -> tuple[str, float, str]:
    """A row's type, right-hand side and range."""
    if lower > upper:
        raise ValueError(f"row {name} has crossed bounds, which QPS cannot express; write .npz instead")
    if lower == upper:
        return "E", lower, ""
    if math.isinf(upper):
        return "G", NO_SIDE if math.isinf(lower) else lower, ""
    if math.isinf(lower):
        return "L", upper, ""
    # The width is exact in decimal. Readers that add in binary lose least if the smaller bound is the given one.
    width = str(EXACT.subtract(EXACT.create_decimal(repr(upper)), EXACT.create_decimal(repr(lower))))
    return ("G", lower, width) if abs(lower) <= abs(upper) else ("L", upper, width)


def _bounds(name: str, lower: float, upper: float) -> Iterator[str]:
    if lower == upper:
        yield f" FX BND {name} {lower!r}"
        return
    if math.isinf(lower):
        yield f" {'FR' if math.isinf(upper) else 'MI'} BND {name}"
    elif lower != 0 or upper < 0:
        yield f" LO BND {name} {lower!r}"
    if not math.isinf(upper):
        yield f" UP BND {name} {upper!r}"


def _entries(matrix: sp.csc_array, column: int) -> Iterator[tuple[int, float]]:
    part = slice(matrix.indptr[column], matrix.indptr[column + 1])
    return zip(matrix.indices[part].tolist(), matrix.data[part].tolist(), strict=True)


def _lines(problem: Problem) -> Iterator[str]:
    variables = _usable(problem.variable_names, "x", problem.n)
    rows = _usable(problem.row_names, "c", problem.m)
    objective = "obj"
    taken = set(rows)
    while objective in taken:
        objective += "_"
    forms = list(map(_row, rows, problem.c_l.tolist(), problem.c_u.tolist()))
    yield f"NAME {' '.join(problem.name.split())}"
    if problem.maximize:
        yield "OBJSENSE\n MAX"
    yield f"ROWS\n N {objective}"
    yield from (f" {kind} {name}" for name, (kind, _, _) in zip(rows, forms, strict=True))
    yield "COLUMNS"
    A = sp.csc_array(problem.A)
    for j, (name, cost) in enumerate(zip(variables, problem.g.tolist(), strict=True)):
        yield f" {name} {objective} {cost!r}"
        yield from (f" {name} {rows[i]} {value!r}" for i, value in _entries(A, j))
    yield "RHS"
    if problem.f:
        yield f" RHS {objective} {-problem.f!r}"
    yield from (f" RHS {name} {side!r}" for name, (_, side, _) in zip(rows, forms, strict=True) if side)
    yield "RANGES"
    yield from (f" RNG {name} {width}" for name, (_, _, width) in zip(rows, forms, strict=True) if width)
    yield "BOUNDS"
    for bounds in zip(variables, problem.x_l.tolist(), problem.x_u.tolist(), strict=True):
        yield from _bounds(*bounds)
    H = sp.tril(sp.coo_array(problem.H), format="csc")
    if H.nnz:
        yield "QUADOBJ"
        for j, name in enumerate(variables):
            yield from (f" {name} {variables[i]} {value!r}" for i, value in _entries(H, j))
    yield "ENDATA"
