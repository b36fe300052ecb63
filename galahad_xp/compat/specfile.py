"""Read GALAHAD's specification files."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

from ..io.text import FormatError, decode, load, number, numbered_lines
from ..model.options import suggestion
from .tables import Table

_COMMANDS = {
    "error-printout-device": ("error", int),
    "printout-device": ("out", int),
    "print-level": ("print_level", int),
    "maximum-number-of-iterations": ("maxit", int),
    "scale-problem": ("scale", int),
    "infinity-value": ("infinity", float),
    "pre-solve-problem": ("presolve", bool),
    "space-critical": ("space_critical", bool),
    "deallocate-error-fatal": ("deallocate_error_fatal", bool),
    "quadratic-programming-solver": ("quadratic_programming_solver", str),
    "output-line-prefix": ("prefix", str),
}
_LOGICALS = dict.fromkeys(("", "on", "true", ".true.", "t", "yes", "y"), True)
_LOGICALS |= dict.fromkeys(("off", "false", ".false.", "f", "no", "n"), False)


def read_specfile(options: Table, path: str | os.PathLike[str]) -> Table:
    """The options are changed only if the whole file is good."""
    try:
        changes = dict(_commands(decode(load(Path(path)))))
    except FormatError as error:
        raise FormatError(f"{path}: {error}") from None
    options.update(changes)
    return options


def _commands(text: str) -> Iterator[tuple[str, float | str]]:
    begun = 0  # the line of BEGIN QP, once it has been seen
    for at, line in numbered_lines(text):
        fields = re.split("[!*]", line, maxsplit=1)[0].split()
        words = [field.lower() for field in fields[:2]]
        if not begun:
            if words == ["begin", "qp"]:
                begun = at
        elif words[:1] == ["end"]:
            return
        elif words[:1] == ["begin"]:
            break
        elif words and words[0] in _COMMANDS:
            key, kind = _COMMANDS[words[0]]
            yield key, _value(kind, fields, at)
        elif words:
            hint = suggestion(words[0][:40], _COMMANDS)
            warnings.warn(
                f"line {at}: unknown keyword {fields[0][:40]!r} is ignored; {hint}", RuntimeWarning, stacklevel=4
            )
    if begun:
        raise FormatError("BEGIN QP has no END; the file may be cut short", begun)
    warnings.warn("the file has no BEGIN QP section, so no option is changed", RuntimeWarning, stacklevel=4)


def _value(kind: type, fields: list[str], at: int) -> float | str:
    keyword = fields[0]
    value = " ".join(fields[1:])
    if kind is bool and value.lower() in _LOGICALS:
        return _LOGICALS[value.lower()]
    if kind is int and re.fullmatch(r"[+-]?[0-9]{1,18}", value):
        return int(value)
    if kind is float and len(fields) == 2:
        with_exponent_letter = re.sub(r"(?<=[\d.])(?=[+-]\d+$)", "e", value)  # Fortran reads 1.0+20 as 1.0e+20
        return number(with_exponent_letter, at, finite=False)
    if kind is str and (len(fields) == 2 or re.fullmatch(r"""(["']).*\1""", value)):
        return value
    wanted = {bool: "true or false", int: "an integer", float: "a number", str: "one word"}[kind]
    raise FormatError(f"{keyword} needs {wanted}, not {value[:40]!r}", at)
