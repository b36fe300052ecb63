"""The host's time before a GPU's first iteration, beside the CPU's whole solve. It takes the problems' names."""

import contextlib
import cProfile
import pstats
import sys
import time
from pathlib import Path

import numpy as np

import galahad_xp as gx
from benchmarks import families, workloads

from . import standin

PROBLEMS = {
    "factor_portfolio": lambda: workloads.factor_portfolio(1_000_000),
    "obstacle": lambda: workloads.obstacle(1000),
    "scattered_qp": lambda: families.scattered_qp(1_000_000, np.random.default_rng(0)),
}


class Iterated(Exception):
    pass


def stop(_progress):
    raise Iterated


def is_device(function):
    return Path(function[0]).is_relative_to(Path(__file__).parent) and function[0] != __file__


def seconds_to_first_iteration(qp):
    """On the host, and in the stand-in. That iteration is included."""
    with standin.installed():
        gx.solve(*workloads.obstacle(30), device="cuda")  # a real GPU's imports are no part of a solve either
        with cProfile.Profile() as profile, contextlib.suppress(Iterated):
            gx.solve(*qp, device="cuda", callback=stop)
    stats = pstats.Stats(profile)
    entered = [callers for function, (*_, callers) in stats.stats.items() if is_device(function)]
    device = sum(call[3] for callers in entered for caller, call in callers.items() if not is_device(caller))
    return stats.total_tt - device, device


if __name__ == "__main__":
    for name in sys.argv[1:] or PROBLEMS:
        qp = PROBLEMS[name]()
        host, device = seconds_to_first_iteration(qp)
        print(f"{name}: host {host:.2f} s, stand-in {device:.2f} s", end=", ", flush=True)
        started = time.perf_counter()
        assert gx.solve(*qp).success
        whole = time.perf_counter() - started
        print(f"CPU {whole:.2f} s, share {host / whole:.2f}")
