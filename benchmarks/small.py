"""Small problems, each solved once from nothing: beside PIQP and Clarabel, and the smallest beside DAQP."""

import math
import statistics
import time
from collections.abc import Callable
from functools import partial

import numpy as np

import galahad_xp as gx

from . import families, harness, workloads
from .solvers import SOLVERS

_TOLERANCE, _LIMIT = 1e-6, 10.0
# Two calls take turns, each for this many in a row, so that both meet the same load on the machine.
_TURNS, _IN_A_ROW = 200, 10
_DAQP_INFINITY = 1e30


def microseconds(*works: Callable[[], object]) -> list[tuple[float, float]]:
    """The least and the median time of each."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(_TURNS):
        for work, taken in zip(works, times, strict=True):
            for _ in range(_IN_A_ROW):
                started = time.perf_counter()
                work()
                taken.append(1e6 * (time.perf_counter() - started))
    return [(min(taken), statistics.median(taken)) for taken in times]


def beside_daqp() -> None:
    import daqp

    for n in (6, 30):
        qp = workloads.member(workloads.layer_batch(1, n=n, m=n), 0)
        theirs = partial(daqp.solve, qp.H, qp.g, qp.A, qp.c_u, np.full(n, -_DAQP_INFINITY), np.zeros(n, np.int32))
        assert math.isclose(gx.solve(*qp).obj, theirs()[1], rel_tol=1e-6)
        (least, median), (their_least, their_median) = microseconds(partial(gx.solve, *qp), theirs)
        print(f"layer_batch's member with {n} variables, in microseconds:")
        print(f"  least {least:.0f}, DAQP {their_least:.0f}; median {median:.0f}, DAQP {their_median:.0f}")


def main() -> None:
    suite = (
        (f"{family.__name__}_{small}", family(small, np.random.default_rng(0)))
        for family, (small, _) in families.SIZES.items()
    )
    harness.summarize(harness.compare(suite, SOLVERS, _TOLERANCE, _LIMIT))
    beside_daqp()


if __name__ == "__main__":
    main()
