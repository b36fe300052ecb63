"""Read QPLIB: one value, or one entry, on each line, and anything after it is a comment."""

from __future__ import annotations

import re

import numpy as np
import scipy.sparse as sp

from ..model.memory import require_memory
from ..model.problem import Problem
from ..model.types import Vector
from .text import FormatError, integers_refused, number, numbered_lines

# What share of an off-diagonal entry goes to each of H_ij and H_ji.
OFFDIAGONAL_SHARE = {"qplib": 0.5, "galahad": 1.0}
# The wording by which each collection's files give themselves away.
_SIGNATURES = {"qplib": r"^\s*QPLIB_\d+|quadratic terms in objective", "galahad": r"nonzeros in \w+ tri?angle"}
HESSIAN_COMMENT = "nonzeros in lower triangle of H"
_LARGEST_DIMENSION = 10**8
_BYTES_PER_TERM = 120
_BINARY_VARIABLE = 2  # among the variable types, where 0 is continuous and 1 is integer


class _Lines:
    def __init__(self, text: str) -> None:
        self._lines = numbered_lines(text)
        self.at = 0

    def fields(self, count: int, what: str) -> list[str]:
        for at, line in self._lines:
            self.at = at
            fields = line.split(None, count)
            if fields and fields[0][0] not in "!%#":
                if len(fields) < count:
                    raise FormatError(f"expected {count} fields for {what}, but found {len(fields)}", self.at)
                return fields
        raise FormatError(f"the file ends before {what}; it may be cut short", max(self.at, 1))

    def integer(self, token: str, least: int, most: int, what: str) -> int:
        if not re.fullmatch(r"\+?[0-9]{1,18}", token) or not least <= int(token) <= most:
            raise FormatError(f"{what} must be an integer from {least} to {most}, not {token[:40]!r}", self.at)
        return int(token)

    def count(self, what: str, least: int = 0, most: int = 10**12) -> int:
        what = f"the number of {what}"
        return self.integer(self.fields(1, what)[0], least, most, what)

    def value(self, what: str, *, finite: bool = True) -> float:
        return number(self.fields(1, what)[0], self.at, finite=finite)

    def vector(self, size: int, what: str, *, finite: bool = True) -> Vector:
        vector = np.full(size, self.value(f"the default of {what}", finite=finite))
        for _ in range(self.count(f"entries of {what}")):
            index, value, *_ = self.fields(2, f"an entry of {what}")
            vector[self.integer(index, 1, size, "an index") - 1] = number(value, self.at, finite=finite)
        return vector

    def matrix(self, shape: tuple[int, int], what: str) -> sp.csr_array:
        rows, columns, values = [], [], []
        for _ in range(self.count(f"entries of {what}")):
            row, column, value, *_ = self.fields(3, f"an entry of {what}")
            rows.append(self.integer(row, 1, shape[0], "a row") - 1)
            columns.append(self.integer(column, 1, shape[1], "a column") - 1)
            values.append(number(value, self.at))
        return sp.csr_array((values, (rows, columns)), shape=shape)

    def names(self, size: int, what: str) -> list[str] | None:
        given = {}
        for _ in range(self.count(f"{what} names")):
            index, name, *_ = self.fields(2, f"a {what} name")
            given[self.integer(index, 1, size, "an index")] = name
        return [given.get(k, str(k)) for k in range(1, size + 1)] if given else None


def _share(text: str, offdiagonal: str | None, at: int) -> float:
    head = re.sub(r"[^\S\n]+", " ", text[:4096])
    found = [name for name, wording in _SIGNATURES.items() if re.search(wording, head, re.I | re.M)]
    if f"# {HESSIAN_COMMENT}" in head:  # we wrote it, though its name may be one of QPLIB's
        found = ["galahad"]
    if offdiagonal is None and len(found) != 1:
        raise FormatError(
            "an off-diagonal entry v means H_ij = v/2 in QPLIB's own files and H_ij = v in GALAHAD's, and this "
            "file does not show which it is; pass offdiagonal='qplib' or offdiagonal='galahad'",
            at,
        )
    return OFFDIAGONAL_SHARE[offdiagonal or found[0]]


def read_qplib(text: str, relax_integers: bool, offdiagonal: str | None) -> Problem:
    lines = _Lines(text)
    name = lines.fields(1, "the name")[0]
    code = lines.fields(1, "the type")[0].upper()
    if not re.fullmatch("[LDCQ][CBMIG][NBLDCQ]", code):
        raise FormatError(f"the type must be three letters such as QCL, not {code[:40]!r}", lines.at)
    objective, variables, constraints = list(code)
    if constraints in "DCQ":
        also = " and integer variables" if variables != "C" else ""
        raise FormatError(f"quadratic constraints{also} are not supported (type {code})", lines.at)
    if variables in "BI" and not relax_integers:
        raise integers_refused("1", lines.at)
    sense = lines.fields(1, "the sense")[0].lower()
    if not re.fullmatch("m(in|ax)(imi[sz]e)?", sense):
        raise FormatError(f"expected minimize or maximize, not {sense[:40]!r}", lines.at)
    has_rows = constraints == "L"
    n = lines.count("variables", 1, _LARGEST_DIMENSION)
    m = lines.count("constraints", 0, _LARGEST_DIMENSION) if has_rows else 0
    require_memory(_BYTES_PER_TERM * (n + m), f"A problem with {n} variables and {m} rows")

    H = lines.matrix((n, n), "H") if objective != "L" else sp.csr_array((n, n))
    diagonal = sp.diags_array(H.diagonal())
    outside = H - diagonal
    if outside.count_nonzero():
        H = diagonal + _share(text, offdiagonal, lines.at) * (outside + outside.T)
    g = lines.vector(n, "g")
    f = lines.value("the constant")
    A = lines.matrix((m, n), "A") if has_rows else None
    infinity = lines.value("the value of infinity", finite=False)
    if infinity <= 0:
        raise FormatError(f"the value of infinity must be positive, not {infinity}", lines.at)

    def bound(size: int, what: str) -> Vector:
        vector = lines.vector(size, what, finite=False)
        return np.where(np.abs(vector) >= infinity, np.copysign(np.inf, vector), vector)

    c_l, c_u = (bound(m, "c_l"), bound(m, "c_u")) if has_rows else (None, None)
    x_l, x_u = (np.zeros(n), np.ones(n)) if variables == "B" else (bound(n, "x_l"), bound(n, "x_u"))
    if variables in "MG":
        kinds = lines.vector(n, "the variable types")
        if kinds.any() and not relax_integers:
            raise integers_refused(str(np.flatnonzero(kinds)[0] + 1), lines.at)
        binary = kinds == _BINARY_VARIABLE
        x_l = np.where(binary, np.maximum(x_l, 0), x_l)
        x_u = np.where(binary, np.minimum(x_u, 1), x_u)
    # The starting point is checked, but a Problem has no place for it.
    lines.vector(n, "the starting x")
    if has_rows:
        lines.vector(m, "the starting y")
    lines.vector(n, "the starting z")
    variable_names = lines.names(n, "variable")
    row_names = lines.names(m, "constraint") if has_rows else None
    return Problem(
        H, g, A, c_l, c_u, x_l, x_u, f,
        maximize=sense.startswith("max"), name=name, variable_names=variable_names, row_names=row_names,
    )  # fmt: skip
