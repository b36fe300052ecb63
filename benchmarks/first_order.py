"""The first-order method: on problems whose factor fills in, in sweeps of SciPy's products, and on Maros-Meszaros."""

import argparse
import resource
import time
import timeit
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import galahad_xp as gx

from . import data, families, harness, judge, report


def scattered(family: str, n: int, tolerance: float | None) -> list[object]:
    qp = getattr(families, family)(n, np.random.default_rng(0))
    x, y = np.ones(qp.g.size), np.ones(qp.c_l.size)
    sweep = np.median(timeit.repeat(lambda: (qp.H @ x, qp.A @ x, qp.A.T @ y), number=1, repeat=11))
    started = time.perf_counter()
    result = gx.solve(*qp, **({"tol_rel": tolerance} if tolerance else {}))
    seconds = time.perf_counter() - started
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    relative = judge.residuals(qp, result.x, result.y, result.z).relative
    row = [f"`{family}({n})`", tolerance or "default", result.status, relative, seconds, seconds / sweep, gigabytes]
    print(report.line(row), flush=True)
    return row


def outcome(named: tuple[str, judge.QP], limit: float) -> str:
    name, qp = named
    result = gx.solve(*qp, method="first_order", tol_rel=harness.RELATIVE, time_limit=limit, threads=1)
    relative = judge.residuals(qp, result.x, result.y, result.z).relative
    print(f"{name}: {result.status}, {relative:.0e}, {result.iterations}, {result.timings['total']:.1f} s", flush=True)
    return "false claim" if result.success and relative > harness.RELATIVE else f"`{result.status}`"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="*", default=[30_000, 100_000, 1_000_000])
    parser.add_argument("--limit", type=float, default=10, help="seconds for each public problem; 0 leaves them out")
    given, rows = parser.parse_args(), []
    for n, tolerance in [(n, None) for n in given.sizes[:1]] + [(n, harness.RELATIVE) for n in given.sizes]:
        for family in ("scattered_qp", "scattered_lasso"):
            with ProcessPoolExecutor(1) as pool:  # so that the peak of memory is this solve's
                rows.append(pool.submit(scattered, family, n, tolerance).result())
    header = ["All threads", "`tol_rel`", "Status", "Residual", "Seconds", "Sweeps", "Peak GB, with the data"]
    report.table("scattered", header, rows)
    if given.limit:
        with ProcessPoolExecutor() as pool:
            counts = Counter(pool.map(partial(outcome, limit=given.limit), data.maros_meszaros()))
        label = f"`first_order` on Maros-Meszaros: relative 1e-6, one thread, {given.limit:g} s"
        report.table("first_order", [label, "Problems"], [*counts.most_common()])


if __name__ == "__main__":
    main()
