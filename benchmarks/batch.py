"""Batches beside a Python loop over DAQP, and `Solver` beside PIQP's update and solve."""

import argparse
import contextlib
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np

import galahad_xp as gx

from . import data, harness, judge, workloads

_DAQP_INFINITY = 1e30


def best_time(work: Callable[[], Any], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def daqp_loops(batch: judge.QP, count: int) -> list[Callable[[], None]]:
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


def batches(count: int, device: str) -> None:
    for family in (workloads.mpc_batch, workloads.frontier_batch, workloads.layer_batch):
        batch = family(count)
        results = gx.solve_batch(*batch, device=device)
        worst = max(judge.residuals(workloads.member(batch, k), r.x, r.y, r.z).relative for k, r in enumerate(results))
        one, every = (
            best_time(lambda b=batch, t=threads: gx.solve_batch(*b, threads=t, device=device)) for threads in (1, None)
        )
        theirs = min(map(best_time, daqp_loops(batch, count)))
        print(f"{family.__name__}: {results.success.sum()} solved, worst residual {worst:.0e}; DAQP {theirs:.3f} s")
        print(f"  one thread {one:.3f} s ({one / theirs:.2f}), all {every:.3f} s ({every / theirs:.2f})")
        larger = family(10 * count)
        growth = best_time(lambda b=larger: gx.solve_batch(*b, device=device), 2) / every
        tracemalloc.start()
        kept = gx.solve_batch(*larger, device=device)
        outputs, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        print(f"  {len(kept)} members take {growth:.1f} times as long, working in {(peak - outputs) / 2**20:.0f} MiB")


def sequences() -> None:
    import piqp

    for name in ("WHLIPBAL", "LIPMWALK"):
        steps = data.mpc_sequence(name)
        ours, theirs = gx.Solver(*steps[0]), piqp.DenseSolver()
        theirs.setup(np.asfortranarray(steps[0].H), steps[0].g, G=np.asfortranarray(steps[0].A), h_u=steps[0].c_u)

        def our_loop(steps=steps, solver=ours) -> None:
            for qp in steps:
                solver.update(g=qp.g, c_u=qp.c_u)
                assert solver.solve().success

        def their_loop(steps=steps, solver=theirs) -> None:
            for qp in steps:
                solver.update(c=qp.g, h_u=qp.c_u)
                solver.solve()

        mine, piqps = (1e6 * best_time(loop, 20) / len(steps) for loop in (our_loop, their_loop))
        print(f"{name}: {mine:.0f} us a step, PIQP {piqps:.0f} us ({mine / piqps:.2f})")


def frontier(assets: int = 500) -> None:
    qp = workloads.member(workloads.frontier_batch(1, assets=assets), 0)
    returns, thetas = qp.g / np.abs(qp.g).mean() * 0.06, np.random.default_rng(0).random(100)
    problem = gx.Problem(*qp._replace(g=0 * returns))
    whole = best_time(lambda: gx.solve_path(problem, dg=returns))
    path, started = gx.solve_path(problem, dg=returns), time.perf_counter()
    separate = [gx.solve(*qp._replace(g=theta * returns)) for theta in thetas]
    seconds = time.perf_counter() - started
    apart = max(np.abs(path(theta).x - result.x).max() for theta, result in zip(thetas, separate, strict=True))
    print(f"frontier of {assets} assets: {len(path.theta)} knots in {whole:.3f} s, {seconds / whole:.1f} times faster")
    print(f"  than 100 separate solves, from which x differs by at most {apart:.0e}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--members", type=int, default=10_000)
    harness.describe_machine(["galahad-xp", "daqp", "piqp"])
    batches(parser.parse_args().members, "cpu")
    with contextlib.suppress(data.MissingData):
        sequences()
    frontier()


if __name__ == "__main__":
    main()
