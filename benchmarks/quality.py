"""How many problems each method solves, and how well. No peer runs here."""

import argparse
import itertools
import time
import tracemalloc
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

import galahad_xp as gx

from . import data, harness, judge, workloads

# CUTEst's local minima of NCVXQP1 to 9 at n = 1000.
_NCVXQP = (-7.16433e7, -5.78110e7, -3.14262e7, -9.39672e7, -6.62826e7, -3.54861e7, -4.35231e7, -3.04886e7, -2.15788e7)
_SHAPES = list(itertools.product((0.5, 0.25, 0.75), (0.25, 0.5, 0.75)))
_LIMIT = 120


def maros_meszaros() -> Iterator[tuple[str, judge.QP]]:
    return ((path.stem, judge.load_mat(path)) for path in sorted(data.folder("maros_meszaros").glob("*.mat")))


def tally(label: str, outcomes: Iterable[tuple[str, bool]]) -> None:
    started, found = time.perf_counter(), dict(outcomes)
    missed = " ".join(name for name, good in found.items() if not good)
    print(
        f"{label}: {sum(found.values())} of {len(found)} in {time.perf_counter() - started:.0f} s {missed}", flush=True
    )


def solves(qp: judge.QP, tolerance: float | None = None, **options: Any) -> bool:
    absolute = {} if tolerance is None else {"tol_abs": tolerance, "tol_rel": 0}
    result = gx.solve(*qp, time_limit=_LIMIT, **absolute, **options)
    accurate = harness.is_accurate(qp, (result.x, result.y, result.z), tolerance)
    assert accurate or not result.success, "a claim that the judge rejects"
    return result.success


def solves_in_other_units(qp: judge.QP, seed: int) -> bool:
    changed, back = workloads.in_other_units(qp, seed)
    result = gx.solve(*changed, time_limit=_LIMIT)
    assert result.certificate is None, "a false status"
    return result.success and judge.residuals(qp, *back(result.x, result.y, result.z)).relative <= harness.RELATIVE


def is_small_and_definite(qp: judge.QP) -> bool:
    return sum(qp.A.shape) <= 3000 and (values := np.linalg.eigvalsh(qp.H.toarray()))[0] > 1e-13 * values[-1]


def convex() -> None:
    for tolerance in (None, 1e-9):
        tally(f"auto, tolerance {tolerance}", ((name, solves(qp, tolerance)) for name, qp in maros_meszaros()))
    tally("other units", ((name, solves_in_other_units(qp, k)) for k, (name, qp) in enumerate(maros_meszaros())))
    definite = ((name, qp) for name, qp in maros_meszaros() if is_small_and_definite(qp))
    tally("dual_projection", ((name, solves(qp, method="dual_projection")) for name, qp in definite))


def nonconvex() -> None:
    for method in ("trust_region", "active_set"):
        problems = [workloads.ncvxqp(1000, *shape) for shape in _SHAPES]
        results = [gx.solve(*qp, method=method) for qp in problems]
        good = sum(
            r.success and judge.least_curvature(qp, r.x) >= -1e-8 for qp, r in zip(problems, results, strict=True)
        )
        excess = max(1 - result.obj / known for result, known in zip(results, _NCVXQP, strict=True))
        slowest = max(result.timings["total"] for result in results)
        print(f"NCVXQP by {method}: {good} of 9, at most {excess:.2%} above CUTEst, the slowest in {slowest:.1f} s")
    larger = ((f"NCVXQP{k + 1}", workloads.ncvxqp(10_000, *_SHAPES[k])) for k in (0, 3, 6))
    tally("NCVXQP at n = 10,000", ((name, solves(qp, method="trust_region")) for name, qp in larger))
    found = ((name, gx.solve(*qp, starts=50).obj <= least + 1e-6 * abs(least)) for name, qp, least in data.boxqp())
    tally("global minima of boxqp with starts=50", found)


def warm() -> None:
    for name in ("LIPMWALK", "WHLIPBAL"):
        result, cold, saved = None, 0, 0
        for qp in data.mpc_sequence(name):
            result = gx.solve(*qp, method="active_set", start=result)
            cold, saved = cold + gx.solve(*qp, method="active_set").iterations, saved + result.iterations
        print(f"{name}: {saved} iterations from the last result, {cold} cold")


def huge() -> None:
    for label, qp, options in (
        ("projection", workloads.polyhedron_projection(10**6), {"method": "dual_projection"}),
        ("obstacle", workloads.obstacle(100, dimensions=3), {"linear_solver": "iterative", "tol_rel": 1e-6}),
    ):
        tracemalloc.start()
        result = gx.solve(*qp, **options)
        memory = tracemalloc.get_traced_memory()[1] / 1e9
        print(f"{label}: {result.status}, {result.timings['total']:.0f} s, {memory:.2f} GB")
        tracemalloc.stop()


def main() -> None:
    parts = {part.__name__: part for part in (convex, nonconvex, warm, huge)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)} (default all)")
    for name in parser.parse_args().parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
