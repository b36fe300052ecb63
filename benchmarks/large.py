"""The large workloads beside PIQP and Clarabel, growth with size, and the factorisation's flop rate."""

import argparse
import math
import timeit
import tracemalloc
from collections.abc import Iterator

import numpy as np
import scipy.linalg

from galahad_xp.backends.host import patterns
from galahad_xp.backends.host.ldl.numeric import HostLDL
from galahad_xp.backends.host.team import team

from . import families, harness, judge, workloads
from .solvers import SOLVERS, galahad_xp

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
    costs = []
    for assets in (200_000, 2_000_000):
        work = galahad_xp(workloads.factor_portfolio(assets), TOLERANCE)
        tracemalloc.start()
        assert work()[0]
        memory = tracemalloc.get_traced_memory()[1] / 1e9
        tracemalloc.stop()
        costs.append((min(timeit.repeat(work, number=1, repeat=3)), memory))
        print(f"factor_portfolio({assets}): {costs[-1][0]:.2f} s, {memory:.2f} GB")
    print(f"  {costs[1][0] / costs[0][0]:.1f} times the time, and {costs[1][1] / costs[0][1]:.1f} times the memory")


def flop_rate(order: int = 4000) -> None:
    matrix = np.asfortranarray(np.eye(order) + 1)
    dense = (
        order**3
        / 3
        / min(timeit.repeat(lambda: scipy.linalg.lapack.dpotrf(matrix, lower=True, clean=False), number=1, repeat=3))
    )
    print(f"dense Cholesky: {dense / 1e9:.0f} Gflop/s")
    for name, qp in (
        ("obstacle(500)", workloads.obstacle(500)),
        ("obstacle(40, dimensions=3)", workloads.obstacle(40, dimensions=3)),
    ):
        lower = patterns.lower_triangle(qp.H, qp.A)
        factors = HostLDL(lower)
        with team(lambda *_: None, math.inf):
            times = timeit.repeat(lambda f=factors, m=lower: f.factorize(m.data), number=1, repeat=3)
        rate = factors.flops / min(times)
        print(f"{name}: {rate / 1e9:.1f} Gflop/s, {rate / dense:.0%} of that")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=120, help="seconds for each solve")
    limit = parser.parse_args().limit
    suite = (
        (f"{make.__name__}_{size}", make(size, np.random.default_rng(0))) for make, (_, size) in families.SIZES.items()
    )
    harness.summarize(harness.compare(suite, SOLVERS, TOLERANCE, limit))
    harness.compare(problems(), SOLVERS, TOLERANCE, limit)
    flop_rate()
    growth()


if __name__ == "__main__":
    main()
