"""The time of `gradients` beside that of the solve which it differentiates."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np

import galahad_xp as gx

from . import families, harness, judge, workloads


def best_times(works: list[Callable[[], object]], repeats: int) -> list[float]:
    """They take turns, so that a busy machine slows them alike."""
    best = [np.inf] * len(works)
    for _ in range(repeats):
        for k, work in enumerate(works):
            started = time.perf_counter()
            work()
            best[k] = min(best[k], time.perf_counter() - started)
    return best


def compare(name: str, qp: judge.QP, solve: Callable[..., object], threads: int | None, repeats: int) -> None:
    forward = partial(solve, *qp, threads=threads)
    result = forward()
    dx = np.random.default_rng(0).normal(size=result.x.shape)
    backward = partial(gx.gradients, qp.H, qp.A, result, dx, threads=threads)
    solving, differentiating = best_times([forward, backward], repeats)
    tracemalloc.start()
    backward()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    print(
        f"{name}, {'one thread' if threads else 'all threads'}: solve {1e3 * solving:.1f} ms, "
        f"gradients {1e3 * differentiating:.1f} ms ({differentiating / solving:.2f}), arrays {peak / 2**20:.0f} MiB"
    )


def main() -> None:
    harness.describe_machine(["galahad-xp"])
    for members, repeats in ((512, 30), (5120, 3)):
        batch = workloads.layer_batch(members, n=50)
        for threads in (None, 1):
            compare(f"layer_batch({members}, n=50)", batch, gx.solve_batch, threads, repeats)
    compare("semidefinite_batch(512)", families.semidefinite_batch(512), gx.solve_batch, None, 3)
    compare("obstacle(200)", workloads.obstacle(200), gx.solve, None, 2)
    compare("control(12, steps=500)", families.control(12, np.random.default_rng(0), steps=500), gx.solve, None, 2)


if __name__ == "__main__":
    main()
