"""Read GALAHAD's specification files."""

from __future__ import annotations

import functools
import operator
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

from ..io.text import FormatError, decode, load, number, numbered_lines
from ..model.options import suggestion
from .keywords import keywords_for
from .tables import QP_SOLVERS, Table, accepted
from .watch import say

# Where each section's options go, among those of `qp`.
_SECTIONS: dict[str, list[tuple[str, ...]]] = {
    name: [(f"{name}_options",)] for name in (*QP_SOLVERS, "scale", "presolve")
}
_SECTIONS["qp"] = [()]
_SECTIONS["qpa"].append(("qpc_options", "qpa_options"))
_SECTIONS["qpb"].append(("qpc_options",))
_SECTIONS["sbls"] = [(f"{name}_options", "sbls_options") for name in QP_SOLVERS if name != "qpa"]
_LOGICALS = dict.fromkeys(("", "on", "true", ".true.", "t", "yes", "y"), True)
_LOGICALS |= dict.fromkeys(("off", "false", ".false.", "f", "no", "n"), False)


def read_specfile(options: Table, path: str | os.PathLike[str]) -> Table:
    """The options are changed only if the whole file is good. A file that is missing changes nothing."""
    try:
        commands = list(_commands(decode(load(Path(path)))))
    except FileNotFoundError:
        message = f"qp: the specification file {path} does not exist, so no option is changed"
        say(accepted("qp") | options | {"print_level": 1}, message, "error")
        warnings.warn(message, RuntimeWarning, stacklevel=3)
        return options
    except FormatError as error:
        raise FormatError(f"{path}: {error}") from None
    for section, key, value in sorted(commands, key=lambda command: command[0] == "qpc"):  # its own section prevails
        for place in _SECTIONS[section]:
            functools.reduce(lambda table, name: table.setdefault(name, {}), place, options)[key] = value
    return options


@functools.cache
def _known(section: str) -> dict[str, tuple[str, type]]:
    """Each keyword's option, and the type of that."""
    defaults = functools.reduce(operator.getitem, _SECTIONS[section][0], accepted("qp"))
    plain = {key: type(value) for key, value in defaults.items() if not isinstance(value, dict)}
    return {keyword: (key, kind) for key, kind in plain.items() for keyword in keywords_for(key)}


def _commands(text: str) -> Iterator[tuple[str, str, float | str]]:
    """Each command's section, option and value. Only the first section of a name counts."""
    section, begun = "", 0
    seen: set[str] = set()
    for at, line in numbered_lines(text):
        fields = re.split("[!*]", line, maxsplit=1)[0].split()
        first, second = [field.lower() for field in (*fields, "", "")[:2]]
        if first == "begin" and section:
            break
        if first == "begin" and second in _SECTIONS.keys() - seen:
            section, begun = second, at
            seen.add(second)
        elif first == "begin":
            _ignore(f"line {at}: the section {second[:40].upper()} is ignored")
        elif first == "end":
            section = ""
        elif section and first in _known(section):
            key, kind = _known(section)[first]
            yield section, key, _value(kind, fields, at)
        elif section and first:
            hint = suggestion(first[:40], _known(section))
            _ignore(f"line {at}: unknown keyword {fields[0][:40]!r} is ignored; {hint}")
    if section:
        raise FormatError(f"BEGIN {section.upper()} has no END; the file may be cut short", begun)
    if not seen:
        _ignore("the file has no BEGIN QP section, nor one for a solver, so no option is changed")


def _ignore(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=5)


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
