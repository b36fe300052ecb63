"""Batches beside Python loops over DAQP and PIQP, and a path beside separate solves."""

import argparse
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import galahad_xp as gx

from . import families, harness, judge, workloads

Loop = Callable[[], None]

_DAQP_INFINITY = 1e30
_DENSE = {"mpc": workloads.mpc_batch, "frontier": workloads.frontier_batch, "layer": workloads.layer_batch}
_DENSE_MEMBERS, _SEMIDEFINITE_MEMBERS = 10_000, 4000
# An earlier batch's g differs from the next one's by about this share.
_DRIFT = 0.01


def best_time(work: Callable[[], Any], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def best_times(works: list[Callable[[], Any]], repeats: int) -> list[float]:
    """They take turns, so that a slow spell of the machine falls on all alike."""
    return np.min([[best_time(work, 1) for work in works] for _ in range(repeats)], axis=0).tolist()


def daqp_loops(batch: judge.QP, count: int) -> list[Loop]:
    """The ways to loop; the fastest counts. Their arguments are made ready beforehand."""
    import daqp

    members = [workloads.member(batch, k) for k in range(count)]
    bounded = np.isfinite(batch.x_l).any()
    limits = [
        [
            np.r_[x if bounded else [], c].clip(-_DAQP_INFINITY, _DAQP_INFINITY)
            for x, c in ((qp.x_u, qp.c_u), (qp.x_l, qp.c_l))
        ]
        for qp in members
    ]
    sense = np.where(limits[0][0] == limits[0][1], 5, 0).astype(np.int32)

    def separately() -> None:
        for qp, (upper, lower) in zip(members, limits, strict=True):
            assert daqp.solve(qp.H, qp.g, qp.A, upper, lower, sense)[2] == 1

    def updating(cold: bool) -> None:
        model = daqp.Model()
        model.setup(batch.H, members[0].g, batch.A, *limits[0], sense.copy())
        for qp, (upper, lower) in zip(members, limits, strict=True):
            bounds = {"bupper": upper, "blower": lower} if batch.c_u.ndim > 1 else {}
            model.update(f=qp.g, **bounds, **({"sense": sense.copy()} if cold else {}))
            assert model.solve()[2] == 1

    return [separately] if batch.H.ndim > 2 else [lambda: updating(False), lambda: updating(True)]


def piqp_loops(batch: judge.QP, _count: int) -> list[Loop]:
    """For a batch whose rows are equalities, and in which only g varies."""
    import piqp

    def updating() -> None:
        solver, H, A = piqp.DenseSolver(), np.asfortranarray(batch.H), np.asfortranarray(batch.A)
        solver.setup(H, batch.g[0], A, batch.c_l, x_l=batch.x_l, x_u=batch.x_u)
        for g in batch.g:
            solver.update(c=g)
            assert solver.solve() == piqp.PIQP_SOLVED

    return [updating]


def compare(batch: judge.QP, peer: str, loops: list[Loop], repeats: int) -> None:
    results = gx.solve_batch(*batch)
    worst = max(judge.residuals(workloads.member(batch, k), r.x, r.y, r.z).relative for k, r in enumerate(results))
    print(f"  {results.success.sum()} solved in {results.iterations.mean():.0f} steps each, worst residual {worst:.0e}")
    ours = [partial(gx.solve_batch, *batch, threads=threads) for threads in (1, None)]
    one, every, *others = best_times(ours + loops, repeats)
    theirs = min(others)
    print(f"  {peer} {theirs:.3f} s; we take {one / theirs:.2f} of that on one thread, and {every / theirs:.2f} on all")


def starts(batch: judge.QP, repeats: int) -> None:
    earlier = gx.solve_batch(*batch._replace(g=batch.g * np.random.default_rng(0).normal(1, _DRIFT, batch.g.shape)))
    works = [partial(gx.solve_batch, *batch, start=start) for start in (None, earlier, earlier.x)]
    without, from_result, from_points = best_times(works, repeats)
    print(f"  from an earlier result {from_result / without:.2f} of the time, from its x {from_points / without:.2f}")


def growth(batch: judge.QP, larger: judge.QP, repeats: int) -> None:
    small, large = best_times([partial(gx.solve_batch, *data) for data in (batch, larger)], repeats)
    tracemalloc.start()
    kept = gx.solve_batch(*larger)
    outputs, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    print(
        f"  {len(kept)} members take {large / small:.1f} times as long, working in {(peak - outputs) / 2**20:.0f} MiB"
    )


def family(name: str, count: int | None, parts: list[str], repeats: int) -> None:
    if name in _DENSE:
        make, count, peer, loops = _DENSE[name], count or _DENSE_MEMBERS, "DAQP", daqp_loops
    else:
        make, count, peer, loops = families.semidefinite_batch, count or _SEMIDEFINITE_MEMBERS, "PIQP", piqp_loops
    print(f"{make.__name__}({count})")
    batch = make(count)
    if "peers" in parts:
        compare(batch, peer, loops(batch, count), repeats)
    if "starts" in parts:
        starts(batch, repeats)
    if "growth" in parts:
        growth(batch, make(10 * count), repeats)


def path(assets: int = 500) -> None:
    qp = workloads.member(workloads.frontier_batch(1, assets=assets), 0)
    returns, thetas = qp.g / np.abs(qp.g).mean() * 0.06, np.random.default_rng(0).random(100)
    problem = gx.Problem(*qp._replace(g=0 * returns))
    whole = best_time(lambda: gx.solve_path(problem, dg=returns))
    found, started = gx.solve_path(problem, dg=returns), time.perf_counter()
    separate = [gx.solve(*qp._replace(g=theta * returns)) for theta in thetas]
    seconds = time.perf_counter() - started
    apart = max(np.abs(found(theta).x - result.x).max() for theta, result in zip(thetas, separate, strict=True))
    print(f"frontier of {assets} assets: {len(found.theta)} knots in {whole:.3f} s, {seconds / whole:.1f} times faster")
    print(f"  than 100 separate solves, from which x differs by at most {apart:.0e}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    names, parts = [*_DENSE, "semidefinite", "path"], ["peers", "starts", "growth"]
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--members", type=int, help="in place of each family's own number")
    parser.add_argument("--repeats", type=int, default=3)
    chosen = parser.parse_args()
    harness.describe_machine(["galahad-xp", "daqp", "piqp"])
    for name in chosen.only:
        if name == "path":
            path()
        else:
            family(name, chosen.members, chosen.parts, chosen.repeats)


if __name__ == "__main__":
    main()
