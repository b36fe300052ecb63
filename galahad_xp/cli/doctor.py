"""`galahad-xp doctor`: what is installed, and whether the GPU gives the host's answers."""

from __future__ import annotations

import argparse
import contextlib
import importlib.metadata
import platform
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

from .. import __version__
from .._native import kernels
from ..backends import select_backend
from ..backends.cuda.libraries import DeviceError
from ..backends.host.threads import available_cores
from ..model.arrays import Origin
from .common import NOT_SOLVED, SOLVED, table

_LIBRARIES = ("numpy", "scipy", "pymetis", "cupy-cuda12x", "cupy-cuda13x", "nvmath-python")
_CHECKER = [sys.executable, "-m", "galahad_xp.cli.checks"]
# A check that takes this many seconds has hung.
_LONGEST = 600


def declare(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(run=run)
    parser.add_argument("--device", default="cuda", help="the GPU to check (default cuda)")
    parser.add_argument("--report", type=Path, metavar="FILE", help="add timings, and write it all to a file")


def run(given: argparse.Namespace) -> int:
    with given.report.open("w", encoding="utf-8") if given.report else contextlib.nullcontext() as report:

        def say(text: str) -> None:
            print(text, flush=True)
            if report:
                print(text, file=report, flush=True)

        return _examine(given.device, say, timed=bool(report))


def _examine(device: str, say: Callable[[str], None], *, timed: bool) -> int:
    from . import checks  # late, since it imports every method

    installed = {str(package.name).lower(): package.version for package in importlib.metadata.distributions()}
    system = {"system": f"{platform.platform()}, {available_cores()} cores", "python": platform.python_version()}
    versions = {name: installed.get(name, "not installed") for name in _LIBRARIES}
    say(table({"galahad-xp": __version__, **system, "instructions": kernels.INSTRUCTIONS, **versions}))
    rounds: list[tuple[list[str], list[str]]] = [([name for name, _ in checks.checks()], [])]
    try:
        say(table(select_backend(device, Origin()).description()))
    except DeviceError as error:
        say(f"No GPU can be used; the CPU needs nothing more. {error}")
        device, rounds = "cpu", []
    if timed:
        rounds.append(([name for name, _ in checks.timed_checks()], ["timed"]))
    failures = 0
    for names, flags in rounds:
        for name, verdict in zip([*names, "a clean exit"], _verdicts(device, len(names), flags), strict=True):
            failures += not verdict.startswith(checks.PASS)
            say(f"{name:40} {verdict}")
    return NOT_SOLVED if failures else SOLVED


def _verdicts(device: str, count: int, flags: list[str]) -> Iterator[str]:
    """One for each check, and one for the end of the process. A process that fails gives way to a new one."""
    from .checks import PASS

    done = 0
    while done <= count:
        with tempfile.TemporaryFile("w+", errors="replace") as errors:
            command, has_failed = [*_CHECKER, device, str(done), *flags], False
            with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, text=True) as process:
                for line in _lines(process):
                    if line.startswith((PASS, "FAIL")):  # a library may print too
                        done, has_failed = done + 1, not line.startswith(PASS)
                        yield line.strip()
            if not has_failed:
                errors.seek(0)
                is_clean = done == count and not process.returncode
                yield PASS if is_clean else _crash(process.returncode, errors.read())
                done += 1


def _lines(process: subprocess.Popen[str]) -> Iterator[str]:
    assert process.stdout
    while True:
        watchdog = threading.Timer(_LONGEST, process.kill)
        watchdog.start()
        try:
            line = process.stdout.readline()
        finally:
            watchdog.cancel()
        if not line:
            return
        yield line


def _crash(code: int, errors: str) -> str:
    cause = signal.strsignal(-code) if code < 0 else f"exit code {code}"
    return f"FAIL: the process ended ({cause}). {errors.strip().rpartition(chr(10))[2]}".strip()
