"""How many problems each method solves, and how well. No peer runs here."""

import argparse
import itertools
import tracemalloc
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

import galahad_xp as gx

from . import data, harness, judge, report, workloads

# CUTEst's local minima of NCVXQP1 to 9 at n = 1000.
_NCVXQP = (-7.16433e7, -5.78110e7, -3.14262e7, -9.39672e7, -6.62826e7, -3.54861e7, -4.35231e7, -3.04886e7, -2.15788e7)
_SHAPES = list(itertools.product((0.5, 0.25, 0.75), (0.25, 0.5, 0.75)))
_LIMIT, _LIMIT_IF_HUGE = 20, 1200

Row = tuple[str, str]


def tally(label: str, outcomes: Iterable[tuple[str, bool]]) -> Row:
    found = dict(outcomes)
    missed = [name for name, good in found.items() if not good]
    return label, f"{len(found) - len(missed)} of {len(found)}" + (f"; not {', '.join(missed)}" if missed else "")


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


def convex() -> Iterator[Row]:
    public = list(data.maros_meszaros())
    yield tally("Maros-Meszaros, with default options", ((name, solves(qp)) for name, qp in public))
    yield tally("The same at absolute 1e-9", ((name, solves(qp, 1e-9)) for name, qp in public))
    yield tally(
        "The same with the objective scaled by 1e±8, rows and columns by up to 1e±4, and permuted",
        ((name, solves_in_other_units(qp, k)) for k, (name, qp) in enumerate(public)),
    )
    yield tally(
        "`dual_projection` on those with a definite H and n + m ≤ 3000",
        ((name, solves(qp, method="dual_projection")) for name, qp in public if is_small_and_definite(qp)),
    )


def nonconvex() -> Iterator[Row]:
    for method in ("trust_region", "active_set"):
        problems = [workloads.ncvxqp(1000, *shape) for shape in _SHAPES]
        results = [gx.solve(*qp, method=method) for qp in problems]
        good = sum(
            r.success and judge.least_curvature(qp, r.x) >= -1e-8 for qp, r in zip(problems, results, strict=True)
        )
        excess = max(1 - result.obj / known for result, known in zip(results, _NCVXQP, strict=True))
        slowest = max(result.timings["total"] for result in results)
        yield (
            f"NCVXQP1 to 9 at n = 1000, `{method}`",
            f"{good} at second-order points, at most {excess:.2%} above CUTEst's, the slowest in {slowest:.1f} s",
        )
    larger = ((f"NCVXQP{k + 1}", workloads.ncvxqp(10_000, *_SHAPES[k])) for k in (0, 3, 6))
    yield tally(
        "NCVXQP1, 4 and 7 at n = 10,000, `trust_region`",
        ((name, solves(qp, method="trust_region")) for name, qp in larger),
    )
    found = ((name, gx.solve(*qp, starts=50).obj <= least + 1e-6 * abs(least)) for name, qp, least in data.boxqp())
    yield tally("Global minima of Burer's box QPs, `starts=50`", found)


def warm() -> Iterator[Row]:
    for name in ("LIPMWALK", "WHLIPBAL"):
        result, cold, warm = None, 0, 0
        for qp in data.mpc_sequence(name):
            result = gx.solve(*qp, method="active_set", start=result)
            cold, warm = cold + gx.solve(*qp, method="active_set").iterations, warm + result.iterations
        yield f"`active_set` along {name}", f"{warm} iterations from the last result, {cold} cold"


def huge() -> Iterator[Row]:
    projection, solid = workloads.polyhedron_projection(10**6), workloads.obstacle(100, dimensions=3)
    for label, qp, options in (
        ("polyhedron_projection(10**6)", projection, {"method": "dual_projection"}),
        ("obstacle(100, dimensions=3)", solid, {"linear_solver": "iterative", "tol_rel": 1e-6}),
    ):
        tracemalloc.start()
        result = gx.solve(*qp, time_limit=_LIMIT_IF_HUGE, **options)
        memory = tracemalloc.get_traced_memory()[1] / 1e9
        tracemalloc.stop()
        seconds = result.timings["total"]
        settings = ", ".join(f"`{name}={value!r}`" for name, value in options.items())
        yield (
            f"`{label}`, {settings}",
            f"`{result.status}` in {seconds:.0f} s, {memory:.2f} GB allocated",
        )


def main() -> None:
    parts = {part.__name__: part for part in (convex, nonconvex, warm, huge)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)} (default all)")
    rows = []
    for name in parser.parse_args().parts or parts:
        for row in parts[name]():
            print(report.line(row), flush=True)
            rows.append(row)
    report.table("quality", ["Work", "Result"], rows)


if __name__ == "__main__":
    main()
