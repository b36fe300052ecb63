"""The CPU breakpoint search beside one pass over its inputs, and beside a full sort."""

import argparse
import timeit

import numba
import numpy as np

from galahad_xp.backends.host import search as host_search
from galahad_xp.backends.twins.search import Ray, breakpoint_times


@numba.njit(fastmath=True)
def one_pass(value, rate, lower, upper, region, weight):
    total = 0.0
    for k in range(value.size):
        total += value[k] + rate[k] + lower[k] + upper[k] + region[k] + weight[k]
    return total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--breakpoints", type=int, default=10**7)
    size, rng = parser.parse_args().breakpoints, np.random.default_rng(0)
    ray = Ray(
        rng.random(size), rng.normal(size=size), np.full(size, 0.0), np.ones(size), np.full(size, 0.0), np.ones(size)
    )
    times = breakpoint_times(np, ray)[1]

    def best(work) -> float:
        return min(timeit.repeat(work, number=1, repeat=5))

    single, sort = best(lambda: one_pass(*ray)), best(times.argsort)
    print(f"{size} breakpoints: one pass {single:.4f} s, sorting them {sort:.4f} s")
    for slope in (-1.0, -100.0, -1e4, -1e6):
        scalars = np.array([slope]), np.zeros(1)
        passed = np.count_nonzero(times < host_search.search(ray, *scalars)[0])
        seconds = best(lambda scalars=scalars: host_search.search(ray, *scalars))
        print(f"{passed:8} passed: {seconds:.4f} s, {seconds / single:.2f} of a pass, {seconds / sort:.3f} of the sort")


if __name__ == "__main__":
    main()
