"""The CPU breakpoint search beside one pass over its inputs, and beside a full sort."""

import argparse
import timeit

import numpy as np

from galahad_xp.backends.host.backend import HostBackend
from galahad_xp.backends.host.threads import blas_threads
from galahad_xp.backends.twins.search import Ray, breakpoint_times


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

    def best(work) -> float:
        return min(timeit.repeat(work, number=1, repeat=5))

    with blas_threads(1):
        single = best(lambda: one_pass(ray))
    sort = best(times.argsort)
    print(f"{size} breakpoints: one pass {single:.4f} s, sorting them {sort:.4f} s")
    for slope in (-1.0, -100.0, -1e4, -1e6):
        scalars = np.array([slope]), np.zeros(1)
        passed = np.count_nonzero(times < search(ray, *scalars)[0])
        seconds = best(lambda scalars=scalars: search(ray, *scalars))
        print(f"{passed:8} passed: {seconds:.4f} s, {seconds / single:.2f} of a pass, {seconds / sort:.3f} of the sort")


if __name__ == "__main__":
    main()
