"""Write the LP format of CPLEX."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from gzip import GzipFile
from typing import BinaryIO

import scipy.sparse as sp

from ..model.problem import Problem
from .lp import UPPER_HALF
from .qps_writer import NO_SIDE

# Readers take these for keywords or numbers, as they do a name that starts with a digit, a point, "inf" or "nan".
_RESERVED = re.compile(
    r"[\d.]|inf|nan|e[\d+-]|(e|free|st|s\.t\.|subject|such|end|bounds?|gen\w*|bin\w*|int\w*|semis?|sos|min\w*|max\w*|)$",
    re.I,
)
_TERMS_PER_LINE = 4


def write_lp(problem: Problem, file: BinaryIO | GzipFile) -> None:
    file.writelines(f"{line}\n".encode() for line in _lines(problem))


def _usable(names: Sequence[str] | None, prefix: str, size: int) -> list[str]:
    """The names in the letters that every reader takes, or numbered ones if that leaves two alike."""
    cleaned = [re.sub(r"[^\w.()#]", "_", name, flags=re.A) for name in names or ()]
    cleaned = [f"_{name}" if _RESERVED.match(name) else name for name in cleaned]
    return cleaned if len(set(cleaned)) == size else [f"{prefix}{k}" for k in range(size)]


def _sum(terms: Iterable[tuple[float, str]]) -> str:
    spelled = [f"{'-' if value < 0 else '+'} {abs(value)!r} {name}" for value, name in terms]
    return "\n  ".join(" ".join(spelled[k : k + _TERMS_PER_LINE]) for k in range(0, len(spelled), _TERMS_PER_LINE))


def _lines(problem: Problem) -> Iterator[str]:
    variables, rows = _usable(problem.variable_names, "x", problem.n), _usable(problem.row_names, "c", problem.m)
    yield "Maximize" if problem.maximize else "Minimize"
    yield f" {_sum(zip(problem.g.tolist(), variables, strict=True))}"  # zeros too, which keeps the variables' order
    H = sp.triu(sp.coo_array(problem.H))
    if H.nnz:
        entries = zip(H.row.tolist(), H.col.tolist(), H.data.tolist(), strict=True)
        terms = ((value if i == j else 2 * value, f"{variables[i]} * {variables[j]}") for i, j, value in entries)
        yield f"  + [ {_sum(terms)} ] / 2"
    if problem.f:
        yield f"  {_sum([(problem.f, '')])}"
    yield "Subject To"
    A = sp.csr_array(problem.A)
    for i, (name, lower, upper) in enumerate(zip(rows, problem.c_l.tolist(), problem.c_u.tolist(), strict=True)):
        part = slice(A.indptr[i], A.indptr[i + 1])
        row = _sum(zip(A.data[part].tolist(), (variables[j] for j in A.indices[part]), strict=True))
        yield from _row(name, row or f"0 {variables[0]}", lower, upper)
    yield "Bounds"
    for name, lower, upper in zip(variables, problem.x_l.tolist(), problem.x_u.tolist(), strict=True):
        if (lower, upper) != (0, math.inf):
            yield f" {lower!r} <= {name} <= {upper:+}"
    yield "End"


def _row(name: str, terms: str, lower: float, upper: float) -> Iterator[str]:
    if lower == upper:
        yield f" {name}: {terms} = {lower!r}"
    elif math.isinf(upper):
        yield f" {name}: {terms} >= {max(lower, NO_SIDE)!r}"
    elif math.isinf(lower):
        yield f" {name}: {terms} <= {upper!r}"
    else:
        yield f" {name}: {terms} >= {lower!r}\n {name}{UPPER_HALF}: {terms} <= {upper!r}"
