"""Read MPS and QPS, fixed or free."""

from __future__ import annotations

import decimal
import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ..model.problem import INFINITE_BOUND, Problem
from .text import FormatError, Triplets, integers_refused, number, numbered_lines, spelled_plainly

_OBJECTIVE, _IGNORED = -1, -2  # in place of a row's index
_QUADRATIC = ("QUADOBJ", "QMATRIX", "QSECTION", "QUADS", "HESSIAN")
_SENSES = {"MIN": False, "MINIMIZE": False, "MINIMISE": False, "MAX": True, "MAXIMIZE": True, "MAXIMISE": True}
_UNSUPPORTED = {
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "cone constraints",
    "SOS": "special ordered sets",
    "SETS": "special ordered sets",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise-linear objectives",
}
_WITH_ARGUMENT = {"NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "QSECTION", "QCMATRIX", "CSECTION"}
_SECTIONS = {
    "ROWS",
    "LAZYCONS",
    "COLUMNS",
    "RHS",
    "RANGES",
    "BOUNDS",
    "ENDATA",
    *_QUADRATIC,
    *_UNSUPPORTED,
    *_WITH_ARGUMENT,
}
# A bound type's lower and upper bound: a number, `...` for the value on the line, or None for no change.
_BOUND_TYPES = {
    "LO": (..., None),
    "UP": (None, ...),
    "FX": (..., ...),
    "FR": (-math.inf, math.inf),
    "MI": (-math.inf, None),
    "PL": (None, math.inf),
    "BV": (0.0, 1.0),
    "LI": (..., None),
    "UI": (None, ...),
}
_FIXED_FIELDS = (slice(1, 3), slice(4, 12), slice(14, 22), slice(24, 36), slice(39, 47), slice(49, 61))
_FIXED_GAPS = (slice(0, 1), slice(3, 4), slice(12, 14), slice(22, 24), slice(36, 39), slice(47, 49))
# Enough digits to add any two doubles' decimal spellings without rounding.
EXACT = decimal.Context(prec=700, traps=[])


def read_mps(text: str, relax_integers: bool) -> Problem:
    """Fields are split at blanks; if that fails, they are taken by column, which allows blanks in names."""
    try:
        return _Reader(relax_integers).read(text, fixed=False)
    except FormatError as error:
        first = error
    try:
        return _Reader(relax_integers).read(text, fixed=True)
    except FormatError as error:
        raise (error if error.line > first.line else first) from None


def _fixed_fields(line: str, at: int) -> list[str]:
    if line[14:15] == "$" or line[39:40] == "$":
        line = line[: 14 if line[14] == "$" else 39]
    if "\t" in line or any(line[gap].strip() for gap in _FIXED_GAPS) or line[61:62].strip():
        raise FormatError("the fields are not in the columns of fixed-format MPS", at)
    return [field for part in _FIXED_FIELDS if (field := line[part].strip())]


def _counted(fields: list[str], counts: tuple[int, ...], at: int) -> list[str]:
    """The fields before any trailing comment, which must be one of these many."""
    for k in range(counts[0], len(fields)):
        if fields[k][0] in "$*" and k in counts:
            return fields[:k]
    if len(fields) not in counts:
        raise FormatError(f"expected {' or '.join(map(str, counts))} fields, but found {len(fields)}", at)
    return fields


class _Reader:
    def __init__(self, relax_integers: bool) -> None:
        self._relax_integers = relax_integers
        self._name = ""
        self._maximize = False
        self._objective_name = ""
        self._rows: dict[str, int] = {}
        self._row_types: list[str] = []
        self._columns: dict[str, int] = {}
        self._in_integers = False
        self._integers: set[int] = set()
        self._linear, self._quadratic = Triplets(), Triplets()
        self._quadratic_section = ("", 0)
        self._first_set: dict[str, str] = {}
        self._spelled: dict[str, dict[int, str]] = {"RHS": {}, "RANGES": {}}
        self._bounds: tuple[dict[int, float], dict[int, float]] = ({}, {})
        self._section = ""

    def read(self, text: str, *, fixed: bool) -> Problem:
        handle: Callable[[list[str], int], None] = self._stray
        at = 0
        self._maximize = text[:10].upper() == "*SENSE:MAX"  # PuLP says so only in this comment
        for at, line in numbered_lines(text):
            fields = line.split()
            # In column 1, * always starts a comment; further in, it may start a set's name.
            if not fields or line[0] == "*" or fields[0] in ("*", "$"):
                continue
            if (len(fields) == 1 or not line[0].isspace()) and self._is_header(fields):
                argument = line.split(None, 1)[1].strip() if len(fields) > 1 else ""
                handle = self._begin(fields[0].upper(), argument, at)
                continue
            if fixed and not self._section.startswith("OBJ"):
                fields = _fixed_fields(line, at) or fields
            handle(fields, at)
        if self._section != "ENDATA":
            raise FormatError("the file ends without ENDATA; it may be cut short", max(at, 1))
        if not self._columns:
            raise FormatError("the file has no variables", at)
        return self._problem()

    def _is_header(self, fields: list[str]) -> bool:
        keyword = fields[0].upper()
        if keyword not in _SECTIONS:
            return False
        if len(fields) == 1 or fields[1][0] in "$*" or (keyword == "NAME" and self._section in ("", "ENDATA")):
            return True
        return keyword in _WITH_ARGUMENT and (len(fields) == 2 or keyword == "CSECTION" or fields[2][0] in "$*")

    def _begin(self, section: str, argument: str, at: int) -> Callable[[list[str], int], None]:
        self._section = section
        words = [] if argument.startswith(("$", "*")) else argument.split()
        if section == "QSECTION" and words and self._row(words[0], at) != _OBJECTIVE:
            section = "QCMATRIX"
        if section in _UNSUPPORTED:
            raise FormatError(f"{_UNSUPPORTED[section]} are not supported ({self._section} {argument})", at)
        if section == "NAME":
            self._name = self._name or argument
        if section in _QUADRATIC:
            self._quadratic_section = (section, at)
            return self._quadratic_entry
        handlers = {
            "OBJSENSE": self._sense,
            "OBJSENS": self._sense,
            "OBJNAME": self._objective,
            "ROWS": self._row_entry,
            "LAZYCONS": self._row_entry,
            "COLUMNS": self._column_entry,
            "RHS": self._side_entry,
            "RANGES": self._side_entry,
            "BOUNDS": self._bound_entry,
        }
        if section.startswith("OBJ") and words:
            handlers[section](words, at)
        return handlers.get(section, self._stray)

    def _stray(self, fields: list[str], at: int) -> None:
        if self._section != "ENDATA":
            raise FormatError(f"expected an MPS section such as ROWS, but found {fields[0][:40]!r}", at)

    def _sense(self, fields: list[str], at: int) -> None:
        if fields[0].upper() not in _SENSES:
            raise FormatError(f"OBJSENSE must be MIN or MAX, not {fields[0][:40]!r}", at)
        self._maximize = _SENSES[fields[0].upper()]

    def _objective(self, fields: list[str], at: int) -> None:
        if self._rows:
            raise FormatError("OBJNAME must come before ROWS", at)
        self._objective_name = fields[0]

    def _row(self, name: str, at: int) -> int:
        if name not in self._rows:
            raise FormatError(f"row {name[:40]!r} is not declared in ROWS", at)
        return self._rows[name]

    def _column(self, name: str) -> int:
        return self._columns.setdefault(name, len(self._columns))

    def _row_entry(self, fields: list[str], at: int) -> None:
        kind, name = _counted(fields, (2,), at)
        if name in self._rows:
            raise FormatError(f"row {name!r} is declared twice", at)
        if kind in ("N", "n"):
            self._objective_name = self._objective_name or name
            self._rows[name] = _OBJECTIVE if name == self._objective_name else _IGNORED
        elif kind.upper() in ("E", "L", "G"):
            self._rows[name] = len(self._row_types)
            self._row_types.append(kind.upper())
        else:
            raise FormatError(f"the type of a row must be N, E, L or G, not {kind[:40]!r}", at)

    def _column_entry(self, fields: list[str], at: int) -> None:
        if len(fields) != 3 and (len(fields) != 5 or fields[3] not in self._rows):
            fields = _counted(fields, (3, 5), at)
        if fields[1] not in self._rows and fields[1].strip("'\"").upper() == "MARKER":
            self._in_integers = "INTORG" in fields[2].upper()
            return
        if self._in_integers and not self._relax_integers:
            raise integers_refused(fields[0], at)
        column = self._column(fields[0])
        if self._in_integers:
            self._integers.add(column)
        self._linear.add(self._row(fields[1], at), column, number(fields[2], at))
        if len(fields) == 5:
            self._linear.add(self._row(fields[3], at), column, number(fields[4], at))

    def _in_first_set(self, name: str) -> bool:
        """A file may hold several sets of sides or bounds; the first is the problem's."""
        return not name or self._first_set.setdefault(self._section, name) == name

    def _side_entry(self, fields: list[str], at: int) -> None:
        if fields[0][0] == "*" and not any(field in self._rows for field in fields[:2]):
            return
        fields = _counted(fields, (2, 3, 4, 5), at)
        named = len(fields) % 2
        for name, value in zip(fields[named::2], fields[named + 1 :: 2], strict=True):
            row = self._row(name, at)
            spelled = spelled_plainly(value, at)
            if self._in_first_set(fields[0] if named else ""):
                self._spelled[self._section][row] = spelled

    def _bound_entry(self, fields: list[str], at: int) -> None:
        kind = fields[0].upper()
        if kind not in _BOUND_TYPES:
            unknown = "semi-continuous variables are not supported" if kind == "SC" else "unknown bound type"
            raise FormatError(f"{unknown}: {' '.join(fields)[:60]!r}", at)
        sides = _BOUND_TYPES[kind]
        has_value = ... in sides
        _, *fields = _counted(fields, (3, 4) if has_value else (2, 3, 4), at)
        names_a_set = len(fields) == 3 or (not has_value and len(fields) == 2 and self._is_set_and_column(*fields))
        variable = fields[1] if names_a_set else fields[0]
        column = self._column(variable)
        value = number(fields[-1], at, finite=False) if has_value else 0.0
        if kind in ("BV", "LI", "UI") and not self._relax_integers:
            raise integers_refused(variable, at)
        if self._in_first_set(fields[0] if names_a_set else ""):
            for bounds, side in zip(self._bounds, sides, strict=True):
                if side is not None:
                    bounds[column] = side if isinstance(side, float) else value

    def _is_set_and_column(self, first: str, second: str) -> bool:
        """Or else they are a column and a value that its type of bound has no use for."""
        return second in self._columns or first not in self._columns

    def _quadratic_entry(self, fields: list[str], at: int) -> None:
        fields = _counted(fields, (3, 5), at)
        for name, value in zip(fields[1::2], fields[2::2], strict=True):
            self._quadratic.add(self._column(fields[0]), self._column(name), number(value, at))

    def _hessian(self, n: int) -> sp.csr_array:
        """Writers disagree on which sections hold one triangle, so the entries decide where they can."""
        given = self._quadratic.matrix(n, n)
        section, at = self._quadratic_section
        outside = sp.csr_array(given - sp.diags_array(given.diagonal()))
        if not (outside != outside.T).nnz:
            return given
        mirrored = outside.multiply(outside.T).count_nonzero()
        if section == "QMATRIX" and mirrored == outside.count_nonzero():
            return (given + given.T) / 2
        if section == "QMATRIX" or mirrored:
            raise FormatError(f"{section} must hold {'both triangles' if section == 'QMATRIX' else 'one triangle'}", at)
        return given + outside.T

    def _row_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        types = np.array(self._row_types, dtype="U1")
        sides = self._spelled["RHS"]
        rhs = np.zeros(types.size)
        for row, spelled in sides.items():
            if row >= 0:
                rhs[row] = float(spelled)
        lower = np.where(types == "L", -np.inf, rhs)
        upper = np.where(types == "G", np.inf, rhs)
        for row, spelled in self._spelled["RANGES"].items():
            if row < 0:
                continue
            side = EXACT.create_decimal(sides.get(row, "0"))
            signed_width = EXACT.create_decimal(spelled)
            width = EXACT.abs(signed_width)
            if not width < INFINITE_BOUND * 10:
                width = decimal.Decimal("inf")
            if types[row] == "L" or (types[row] == "E" and signed_width < 0):
                lower[row] = float(EXACT.subtract(side, width))
            else:
                upper[row] = float(EXACT.add(side, width))
        return lower, upper

    def _problem(self) -> Problem:
        if self._objective_name and self._rows.get(self._objective_name) != _OBJECTIVE:
            raise FormatError(f"OBJNAME names {self._objective_name!r}, which is not an N row")
        n, m = len(self._columns), len(self._row_types)
        rows, columns, values = self._linear.arrays()
        g = np.bincount(columns[rows == _OBJECTIVE], values[rows == _OBJECTIVE], n)
        A = sp.csr_array((values[rows >= 0], (rows[rows >= 0], columns[rows >= 0])), shape=(m, n))
        lower, upper = self._bounds
        x_l, x_u = np.zeros(n), np.full(n, np.inf)
        x_u[list(self._integers - lower.keys() - upper.keys())] = 1  # a marked integer with no bound is binary
        x_u[list(upper)] = list(upper.values())
        x_l[x_u < 0] = -np.inf  # unless a lower bound is given
        x_l[list(lower)] = list(lower.values())
        c_l, c_u = self._row_bounds()
        f = 0.0 - float(self._spelled["RHS"].get(_OBJECTIVE, 0))
        row_names = [name for name, row in self._rows.items() if row >= 0]
        return Problem(
            self._hessian(n), g, A, c_l, c_u, x_l, x_u, f,
            maximize=self._maximize, name=self._name, variable_names=list(self._columns), row_names=row_names,
        )  # fmt: skip
