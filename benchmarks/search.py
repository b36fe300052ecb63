"""The CPU breakpoint search beside one pass over its inputs, and beside a full sort."""

import argparse
from functools import partial

import numpy as np

from galahad_xp.backends.host.backend import HostBackend
from galahad_xp.backends.host.threads import blas_threads
from galahad_xp.backends.twins.search import Ray, breakpoint_times

from . import harness, report


def one_pass(ray: Ray) -> float:
    return ray.value @ ray.rate + ray.lower @ ray.upper + ray.region @ ray.weight


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--breakpoints", type=int, default=10**7)
    size, rng = parser.parse_args().breakpoints, np.random.default_rng(0)
    ray = Ray(
        rng.random(size), rng.normal(size=size), np.full(size, 0.0), np.ones(size), np.full(size, 0.0), np.ones(size)
    )
    search = HostBackend().search
    times = breakpoint_times(np, ray)[1]

    with blas_threads(1):
        single, sort = harness.best_times([partial(one_pass, ray), times.argsort], 3)
    rows = []
    for slope in (-1.0, -100.0, -1e4, -1e6):
        work = partial(search, ray, np.array([slope]), np.zeros(1))
        (seconds,) = harness.best_times([work], 5)
        rows.append([f"{np.count_nonzero(times < work()[0]):,}", seconds, seconds / single, seconds / sort])
    report.table("search", [f"Breakpoints passed, of {size:,}", "Seconds", "Over one pass", "Over a sort"], rows)


if __name__ == "__main__":
    main()
