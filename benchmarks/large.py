"""The large workloads beside the peers, growth with size, and the factorisation's flop rate."""

import argparse
import math
import tracemalloc
from collections.abc import Iterator
from functools import partial

import numpy as np
import scipy.linalg

from galahad_xp.backends.host import patterns
from galahad_xp.backends.host.ldl.numeric import HostLDL
from galahad_xp.backends.host.team import team

from . import families, harness, judge, report, workloads
from .solvers import OURS, PEERS, galahad_xp

TOLERANCE = 1e-6


def problems(shrink: float = 1) -> Iterator[tuple[str, judge.QP]]:
    assets, side, cube, samples = (
        max(4, round(size / shrink**power)) for size, power in ((200_000, 1), (500, 1 / 2), (40, 1 / 3), (3000, 1 / 2))
    )
    yield f"factor_portfolio({assets})", workloads.factor_portfolio(max(assets, 200))
    yield f"obstacle({side})", workloads.obstacle(side)
    yield f"obstacle({cube}, dimensions=3)", workloads.obstacle(cube, dimensions=3)
    yield f"dense_svm({samples})", workloads.dense_svm(samples)


def growth() -> None:
    rows = []
    for assets in (200_000, 2_000_000):
        work = galahad_xp(workloads.factor_portfolio(assets), TOLERANCE)
        tracemalloc.start()
        assert work()[0]
        memory = tracemalloc.get_traced_memory()[1] / 1e9
        tracemalloc.stop()
        rows.append([f"`factor_portfolio({assets})`", *harness.best_times([work], 2), memory])
    report.table("growth", ["All threads", "Seconds", "GB allocated"], rows)


def flop_rate(order: int = 4000) -> None:
    matrix = np.asfortranarray(np.eye(order) + 1)
    (seconds,) = harness.best_times([partial(scipy.linalg.lapack.dpotrf, matrix, lower=True, clean=False)], 3)
    rows = [[f"LAPACK's dense Cholesky, of order {order}", order**3 / 3e9 / seconds]]
    for side, dimensions in ((500, 2), (40, 3)):
        qp = workloads.obstacle(side, dimensions=dimensions)
        lower = patterns.lower_triangle(qp.H, qp.A)
        factors = HostLDL(lower)
        with team(lambda *_: None, math.inf):
            (seconds,) = harness.best_times([partial(factors.factorize, lower.data)], 3)
        rows.append([f"Our sparse LDL', on `obstacle({side}, dimensions={dimensions})`", factors.flops / 1e9 / seconds])
    report.table("flop_rate", ["All threads", "Gflop/s"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=60, help="seconds for each solve")
    limit = parser.parse_args().limit
    outcomes = harness.compare(families.suite(large=True), OURS | PEERS, TOLERANCE, limit)
    harness.report_each("large", outcomes, "Seconds", 1)
    harness.report_headline("large", "The OSQP paper's families, large", outcomes)
    harness.report_each("workloads", harness.compare(problems(), OURS | PEERS, TOLERANCE, limit), "Seconds", 1)
    flop_rate()
    growth()


if __name__ == "__main__":
    main()
