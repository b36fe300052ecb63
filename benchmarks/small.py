"""Small problems, each solved once from nothing, beside the peers."""

import math
from collections.abc import Callable
from functools import partial

import galahad_xp as gx

from . import families, harness, report, workloads
from .solvers import OURS, PEERS, daqp_bounds

_TOLERANCE, _LIMIT = 1e-6, 10.0
# Two calls take turns, each for this many in a row, since one alone would run with cold caches.
_TURNS, _IN_A_ROW = 200, 10


def in_a_row(work: Callable[[], object]) -> None:
    for _ in range(_IN_A_ROW):
        work()


def beside_daqp(n: int) -> list[object]:
    import daqp

    qp = workloads.member(workloads.layer_batch(1, n=n, m=n), 0)
    works = partial(gx.solve, *qp), partial(daqp.solve, qp.H, qp.g, qp.A, *daqp_bounds(qp))
    assert math.isclose(works[0]().obj, works[1]()[1], rel_tol=1e-6)
    ours, theirs = harness.best_times([partial(in_a_row, work) for work in works], _TURNS)
    return [f"{n} variables and rows", 1e6 * ours / _IN_A_ROW, 1e6 * theirs / _IN_A_ROW, ours / theirs]


def main() -> None:
    outcomes = harness.compare(families.suite(large=False), OURS | PEERS, _TOLERANCE, _LIMIT)
    harness.report_each("small", outcomes, "Milliseconds", 1e-3)
    harness.report_headline("small", "The OSQP paper's families, small", outcomes)
    report.table("tiny", ["One dense solve, µs", "Ours", "DAQP", "Ratio"], map(beside_daqp, (6, 30)))


if __name__ == "__main__":
    main()
