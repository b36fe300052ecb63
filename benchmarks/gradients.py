"""The time of `gradients` beside that of the solve which it differentiates."""

import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np

import galahad_xp as gx

from . import families, harness, judge, report, workloads


def compare(name: str, qp: judge.QP, solve: Callable[..., object], threads: int | None, repeats: int) -> list[object]:
    forward = partial(solve, *qp, threads=threads)
    result = forward()
    dx = np.random.default_rng(0).normal(size=result.x.shape)
    backward = partial(gx.gradients, qp.H, qp.A, result, dx, threads=threads)
    solving, differentiating = harness.best_times([forward, backward], repeats)
    tracemalloc.start()
    backward()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return [f"`{name}`", threads or "all", 1e3 * solving, differentiating / solving, peak / 2**20]


def main() -> None:
    rows = []
    for members, repeats in ((512, 30), (5120, 3)):
        batch = workloads.layer_batch(members, n=50)
        for threads in (None, 1):
            rows.append(compare(f"layer_batch({members}, n=50)", batch, gx.solve_batch, threads, repeats))
    control = families.control(12, np.random.default_rng(0), steps=500)
    rows += [
        compare("semidefinite_batch(512)", families.semidefinite_batch(512), gx.solve_batch, None, 3),
        compare("obstacle(200)", workloads.obstacle(200), gx.solve, None, 2),
        compare("control(12, steps=500)", control, gx.solve, None, 2),
    ]
    report.table("gradients", ["", "Threads", "Solve, ms", "`gradients` over that", "MiB allocated"], rows)


if __name__ == "__main__":
    main()
