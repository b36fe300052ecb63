"""The `galahad-xp` command."""

from __future__ import annotations

import argparse
import gc
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from .. import __version__
from . import doctor, files, solving
from .common import BAD_INPUT, INPUT_ERRORS, NOT_SOLVED, complain

_EXIT_CODES = "exit codes: 0 solved, 1 not solved (the status says why), 2 bad input"


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("galahad-xp", description="Solve quadratic programs.", epilog=_EXIT_CODES)
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    solving.declare(commands.add_parser("solve", help="solve the problems in files", epilog=_EXIT_CODES))
    files.declare_info(commands.add_parser("info", help="describe the problem in a file"))
    files.declare_convert(commands.add_parser("convert", help="write a problem in another format"))
    doctor.declare(commands.add_parser("doctor", help="check the installation, and any GPU against the host"))
    given = parser.parse_args(arguments)
    try:
        return given.run(given)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return NOT_SOLVED
    except INPUT_ERRORS as error:
        complain(error)
        return BAD_INPUT
    except KeyboardInterrupt:
        complain("interrupted")
        return NOT_SOLVED


def program() -> NoReturn:
    """The command as a process of its own."""
    code = main()
    # Python would search all of NumPy's and SciPy's objects for garbage as it exits, which slows a short run.
    gc.freeze()
    sys.exit(code)
