"""The host's time before a GPU's first iteration, beside the CPU's whole solve. It runs on the tests' stand-in."""

import argparse
import contextlib
import cProfile
import pstats
import sys
from functools import partial
from pathlib import Path
from typing import NoReturn

import galahad_xp as gx
from tests import devices
from tests.devices import standin

from . import judge, report, workloads

_PROBLEMS = {
    "factor_portfolio(1000000)": partial(workloads.factor_portfolio, 1_000_000),
    "obstacle(1000)": partial(workloads.obstacle, 1000),
}


class _Iterated(Exception):
    pass


def _stop(_progress: object) -> NoReturn:
    raise _Iterated


def _is_device(function: tuple[str, int, str]) -> bool:
    return Path(function[0]).is_relative_to(Path(devices.__file__).parent)


def host_seconds(qp: judge.QP) -> float:
    """Up to the end of the first iteration, less the time spent in the stand-in."""
    with standin.installed():
        gx.solve(*workloads.obstacle(30), device="cuda")  # a real GPU's imports are no part of a solve either
        with cProfile.Profile() as profile, contextlib.suppress(_Iterated):
            gx.solve(*qp, device="cuda", callback=_stop)
    stats = pstats.Stats(profile)
    entered = [callers for function, (*_, callers) in stats.stats.items() if _is_device(function)]
    device = sum(call[3] for callers in entered for caller, call in callers.items() if not _is_device(caller))
    return stats.total_tt - device


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    if not standin.AVAILABLE:
        sys.exit("the stand-in needs a C++ compiler and the cuda12 or cuda13 extra")
    rows = []
    for label, make in _PROBLEMS.items():
        qp = make()
        host, result = host_seconds(qp), gx.solve(*qp)
        assert result.success
        whole = result.timings["total"]
        rows.append([f"`{label}`", host, whole, host / whole])
    report.table("gpu_setup", ["", "Host, s", "The CPU's whole solve, s", "Ratio"], rows)


if __name__ == "__main__":
    main()
