"""Read the LP format of CPLEX, as it and Gurobi, HiGHS, PuLP and Pyomo write it."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..model.problem import Problem
from .text import FormatError, Triplets, integers_refused, number

_SENSE = re.compile(r"\s*(min|max)(?:imi[sz]e|imum)?(?=\s|$)", re.I)
_COMMENT = re.compile(r"\\\*[^\\]*\*\\|\\[^\n]*")
_START_OF_ROWS = re.compile(r"\s*(?:subject\s+to|such\s+that|s\.t\.|st\.?)\s*:?\s*$|\s*(?:subject\s+to|s\.t\.)\s", re.I)
_SECTIONS = {
    **dict.fromkeys(("bounds", "bound"), "bounds"),
    **dict.fromkeys(("general", "generals", "gen", "integer", "integers"), "integers"),
    **dict.fromkeys(("binary", "binaries", "bin"), "binaries"),
    **dict.fromkeys(("semi-continuous", "semis", "semi"), "semi-continuous variables"),
    "lazy constraints": "rows",
    "user cuts": "user cuts",
    "sos": "special ordered sets",
    "general constraints": "general constraints",
    "pwlobj": "piecewise-linear objectives",
    "end": "end",
}
# Few readers take a row with two sides, so we write it twice, with this after the second name, and join them again.
UPPER_HALF = ".upper"
_MIRRORED = {"<": ">", ">": "<", "=": "="}
_TOKEN = re.compile(
    r"""(?P<label>[^\s:<>=]{1,255})\s*:
      | (?P<number>(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf(?:inity)?(?![^\s<>=]))
      | (?P<sense><=?|>=?|=[<>]?)
      | (?P<name>[^\s\d.,+\-*/^<>=:\[\]](?:[^\s+\-*^<>=:\[\]]|\[[^\s\[\]]*\])*)
      | (?P<mark>->|\S)""",
    re.I | re.X | re.A,
)


class _Token(NamedTuple):
    kind: str
    text: str
    line: int


def looks_like_lp(text: str) -> bool:
    return bool(_SENSE.match(_COMMENT.sub("", text[:10_000])))


def read_lp(text: str, name: str, relax_integers: bool) -> Problem:
    text = _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)
    sense = _SENSE.match(text)
    if not sense:
        if re.match(r"\s*(/\*|(min|max)\w*:)", text, re.I):
            raise FormatError("this is lp_solve's format, which is not read; have it write MPS, with -wfmps")
        raise FormatError(
            "an LP file must start with Minimize or Maximize", text.count("\n", 0, -len(text.lstrip())) + 1
        )
    reader = _Reader(_tokens(text[sense.end() :], sense[0].count("\n") + 1), relax_integers)
    return reader.problem(name, maximize=sense[1].lower() == "max")


def _tokens(text: str, first_line: int) -> Iterator[_Token]:
    at = first_line
    for at, line in enumerate(text.split("\n"), first_line):
        start = 0
        if section := _SECTIONS.get(" ".join(line.lower().split())):
            yield _Token("section", section, at)
            continue
        if rows := _START_OF_ROWS.match(line):
            yield _Token("section", "rows", at)
            start = rows.end()
        for match in _TOKEN.finditer(line, start):
            kind = match.lastgroup or ""
            yield _Token(match[0] if kind == "mark" else kind, match[kind], at)
    raise FormatError("the file ends without End; it may be cut short", at)


class _Reader:
    def __init__(self, tokens: Iterator[_Token], relax_integers: bool) -> None:
        self._tokens, self._relax_integers = tokens, relax_integers
        self._next = self._last = next(tokens)
        self._columns: dict[str, int] = {}
        self._objective, self._quadratic, self._entries = Triplets(), Triplets(), Triplets()
        self._row_names: list[str] = []
        self._row_start = 0  # of the last row's entries
        self._row_bounds: list[tuple[float, float]] = []
        self._lower: dict[int, float] = {}
        self._upper: dict[int, float] = {}

    def problem(self, name: str, *, maximize: bool) -> Problem:
        self._take("label")
        f = self._expression(self._objective, 0)
        handlers = {"rows": self._row, "bounds": self._bound, "integers": self._integer, "binaries": self._binary}
        while (section := self._next).text != "end" or section.kind != "section":
            self._expect("section", "a sign, or a section such as Subject To")
            while self._next.kind != "section":
                if section.text not in handlers:
                    raise FormatError(f"{section.text} are not supported", self._next.line)
                handlers[section.text]()
        n, m = len(self._columns), len(self._row_names)
        if not n:
            raise FormatError("the file has no variables", section.line)
        x_l, x_u = np.zeros(n), np.full(n, np.inf)
        x_l[list(self._lower)], x_u[list(self._upper)] = list(self._lower.values()), list(self._upper.values())
        half, g, A = self._quadratic.matrix(n, n), self._objective.matrix(1, n), self._entries.matrix(m, n)
        c_l, c_u = np.reshape(self._row_bounds, (m, 2)).T
        return Problem(
            sp.csr_array(half + half.T), g, A, c_l, c_u, x_l, x_u, f,
            maximize=maximize, name=name, variable_names=list(self._columns), row_names=self._row_names,
        )  # fmt: skip

    def _take(self, *kinds: str) -> _Token | None:
        if self._next.kind not in kinds:
            return None
        self._last, self._next = self._next, next(self._tokens)
        return self._last

    def _expect(self, kind: str, wanted: str) -> _Token:
        if not (token := self._take(kind)):
            found = {"->": "an indicator constraint", ",": "a comma; write decimals with a point"}.get(self._next.kind)
            raise FormatError(f"expected {wanted}, but found {found or repr(self._next.text[:40])}", self._next.line)
        return token

    def _sign(self) -> float | None:
        sign = None
        while token := self._take("+", "-"):
            sign = (sign or 1.0) * (-1.0 if token.kind == "-" else 1.0)
        return sign

    def _number(self, *, finite: bool = True) -> float:
        sign = self._sign() or 1.0
        token = self._expect("number", "a number")
        return sign * number(token.text, token.line, finite=finite)

    def _variable(self) -> int:
        return self._columns.setdefault(self._expect("name", "a variable").text, len(self._columns))

    def _expression(self, linear: Triplets, row: int) -> float:
        """It returns the constant. Only in a row may that be infinite, where it stands for a bound."""
        constant, is_objective = 0.0, linear is self._objective
        sign = self._sign() or (1.0 if self._next.kind in ("number", "name", "[") else None)
        while sign:
            if self._take("["):
                if not is_objective:
                    raise FormatError("quadratic constraints are not supported", self._last.line)
                self._bracket(sign)
            else:
                value = sign * (1.0 if self._next.kind == "name" else self._number(finite=is_objective))
                if self._next.kind == "name":
                    linear.add(row, self._variable(), value)
                else:
                    constant += value
            sign = self._sign()
        return constant

    def _bracket(self, outer_sign: float) -> None:
        terms, sign = [], self._sign() or (None if self._next.kind == "]" else 1.0)
        while sign:
            value = sign * (self._number() if self._next.kind == "number" else 1.0)
            first = second = self._variable()
            if not self._take("^"):
                self._expect("*", "^ 2 or * and a variable")
                second = self._variable()
            elif self._number() != 2:
                raise FormatError("the only power allowed is 2", self._last.line)
            terms.append((first, second, value))
            sign = self._sign()
        self._expect("]", "a sign or ]")
        divisor = self._number() if self._take("/") else 1.0
        if not divisor:
            raise FormatError("the quadratic terms are divided by 0", self._last.line)
        for first, second, value in terms:
            self._quadratic.add(first, second, outer_sign * value / divisor)

    def _relation(self) -> str:
        text = self._expect("sense", "a sign, <=, >= or =").text
        return "<" if "<" in text else ">" if ">" in text else "="

    def _row(self) -> None:
        label, row, before = self._take("label"), len(self._row_names), len(self._entries.rows)
        constant, relation, limits = self._expression(self._entries, row), self._relation(), []
        if len(self._entries.rows) == before:  # a bound comes first, unless the row is empty
            first_side, constant = constant, self._expression(self._entries, row)
            limits.append((_MIRRORED[relation], first_side - constant))
            if self._next.kind == "sense":
                limits.append((self._relation(), self._number(finite=False) - constant))
        else:
            limits.append((relation, self._number(finite=False) - constant))
        self._end_of_statement()
        lower = max((side for relation, side in limits if relation != "<"), default=-math.inf)
        upper = min((side for relation, side in limits if relation != ">"), default=math.inf)
        if label and row and label.text == self._row_names[-1] + UPPER_HALF and self._drop_a_repeat(before):
            self._row_bounds[-1] = max(lower, self._row_bounds[-1][0]), min(upper, self._row_bounds[-1][1])
            return
        self._row_names.append(label.text if label else f"c{row + 1}")
        self._row_bounds.append((lower, upper))
        self._row_start = before

    def _drop_a_repeat(self, start: int) -> bool:
        """Whether the entries from here on were those of the row before."""
        rows, columns, values = self._entries.rows, self._entries.columns, self._entries.values
        if any(part[self._row_start : start] != part[start:] for part in (columns, values)):
            return False
        del rows[start:], columns[start:], values[start:]
        return True

    def _end_of_statement(self) -> None:
        if self._next.line == self._last.line and self._next.kind != "label":
            self._expect("the end", "the end of the line")

    def _bound(self) -> None:
        limits = []
        if self._next.kind != "name":
            value = self._number(finite=False)
            limits.append((_MIRRORED[self._relation()], value))
        column = self._variable()
        if self._next.text.lower() == "free" and self._next.line == self._last.line and self._take("name"):
            limits = [(">", -math.inf), ("<", math.inf)]
        elif self._next.kind == "sense" or not limits:
            limits.append((self._relation(), self._number(finite=False)))
        self._end_of_statement()
        for relation, value in limits:
            if relation != "<":
                self._lower[column] = value
            if relation != ">":
                self._upper[column] = value

    def _integer(self) -> int:
        column = self._variable()
        if not self._relax_integers:
            raise integers_refused(self._last.text, self._last.line)
        return column

    def _binary(self) -> None:
        column = self._integer()
        self._lower[column] = max(self._lower.get(column, 0.0), 0.0)
        self._upper[column] = min(self._upper.get(column, 1.0), 1.0)
