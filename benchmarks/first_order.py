"""The first-order method: on problems whose factor fills in, in sweeps of SciPy's products, and on Maros-Meszaros."""

import argparse
import resource
import time
import timeit
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import galahad_xp as gx

from . import data, families, harness, judge


def scattered(family: str, n: int, options: dict[str, float]) -> str:
    qp = getattr(families, family)(n, np.random.default_rng(0))
    x, y = np.ones(qp.g.size), np.ones(qp.c_l.size)
    sweep = np.median(timeit.repeat(lambda: (qp.H @ x, qp.A @ x, qp.A.T @ y), number=1, repeat=11))
    started = time.perf_counter()
    result = gx.solve(*qp, **options)
    seconds = time.perf_counter() - started
    relative = judge.residuals(qp, result.x, result.y, result.z).relative
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return (
        f"{family}({n}) {options}: {result.status} by {result.method} to {relative:.0e}, {result.iterations} "
        f"iterations, {seconds:.1f} s, {seconds / sweep:.0f} sweeps, {gigabytes:.2f} GB with the data"
    )


def maros_meszaros(name: str, limit: float) -> str:
    qp = judge.load_mat(data.folder("maros_meszaros") / f"{name}.mat")
    result = gx.solve(*qp, method="first_order", tol_rel=harness.RELATIVE, time_limit=limit, threads=1)
    relative = judge.residuals(qp, result.x, result.y, result.z).relative
    print(f"{name}: {result.status}, {relative:.0e}, {result.iterations}, {result.timings['total']:.1f} s", flush=True)
    return "false claim" if result.success and relative > harness.RELATIVE else str(result.status)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="*", default=[30_000, 100_000, 1_000_000])
    parser.add_argument("--limit", type=float, default=60, help="seconds for each public problem; 0 leaves them out")
    given = parser.parse_args()
    runs = [(n, {"tol_rel": harness.RELATIVE}) for n in given.sizes] + [(n, {}) for n in given.sizes[:1]]
    for n, options in runs:
        for family in ("scattered_qp", "scattered_lasso"):
            with ProcessPoolExecutor(1) as pool:  # so that the peak of memory is this solve's
                print(pool.submit(scattered, family, n, options).result(), flush=True)
    if given.limit:
        names = sorted(path.stem for path in data.folder("maros_meszaros").glob("*.mat"))
        with ProcessPoolExecutor() as pool:
            print(dict(Counter(pool.map(maros_meszaros, names, [given.limit] * len(names)))))


if __name__ == "__main__":
    main()
