"""What the subcommands share: reading a problem, exit codes and printing."""

from __future__ import annotations

import argparse
import re
import sys
from collections.abc import Mapping

from ..backends.cuda.libraries import DeviceError
from ..io import read
from ..model.problem import Problem

SOLVED, NOT_SOLVED, BAD_INPUT = range(3)
INPUT_ERRORS = (ValueError, OSError, MemoryError, DeviceError)


def declare_reading(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--relax-integers", action="store_true", help="read integer variables as continuous")
    parser.add_argument(
        "--offdiagonal", choices=["qplib", "galahad"], help="a QPLIB file's convention, if it does not show it"
    )


def read_problem(path: str, given: argparse.Namespace) -> Problem:
    return read(path, relax_integers=given.relax_integers, offdiagonal=given.offdiagonal)


def with_flags(message: str) -> str:
    """The command's flags in place of Python's keywords."""
    message = re.sub(r"(?<!\S)(method|device|offdiagonal)='(\w+)'", r"--\1 \2", message)
    keywords = r"(?<!\S)(max_iter|time_limit|tol_abs|tol_rel|relax_integers)(=True)?(?=\.?(\s|$))"
    return re.sub(keywords, lambda match: f"--{match[1].replace('_', '-')}", message)


def complain(error: object) -> None:
    if isinstance(error, OSError) and error.filename:
        error = f"{error.filename}: {error.strerror}"
    print(f"galahad-xp: {_printable(with_flags(str(error)))}", file=sys.stderr)


def table(fields: Mapping[str, object]) -> str:
    width = max(map(len, fields))
    return "\n".join(f"{label:{width}}  {_printable(value)}" for label, value in fields.items())


def show(fields: Mapping[str, object]) -> None:
    print(table(fields))


def _printable(value: object) -> str:
    """Names come from files, so they may hold control codes, or letters that the terminal lacks."""
    text = "".join(letter if letter.isprintable() else "?" for letter in str(value))
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "replace").decode(encoding)
