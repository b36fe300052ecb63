"""The GPU beside the CPU and the peers, on the large and the batch workloads. Times include moving the data."""

import argparse
import functools
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import galahad_xp as gx
from galahad_xp.backends import select_backend
from galahad_xp.model.arrays import Origin

from . import batch_peers, harness, judge, large, solvers, workloads

_MEMBERS = 100_000


def timed(work: Callable[[], Any], good: Callable[[Any], bool]) -> str:
    """The second run is timed, since the first compiles."""
    work()
    started, answer = time.perf_counter(), work()
    return f"{time.perf_counter() - started:10.3f}" + ("" if good(answer) else " unsolved")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cuda")
    parser.add_argument("--shrink", type=float, default=1, help="make every problem this many times smaller")
    parser.add_argument("--limit", type=float, default=120, help="seconds for each of a peer's solves")
    given = parser.parse_args(arguments)
    print(*select_backend(given.device, Origin()).description().values(), sep="; ")
    print(f"{'seconds':32}", *(f"{name:>10}" for name in ("GPU", "GPU, f32", "CPU", "PIQP", "Clarabel")))
    for name, qp in large.problems(given.shrink):
        settings = {"device": given.device}, {"device": given.device, "precision": "float32"}, {"device": "cpu"}

        def accurate(answer: Any, qp: judge.QP = qp) -> bool:
            return answer[0] and judge.excess(qp, *answer[1:]) <= large.TOLERANCE

        ours = [timed(solvers.galahad_xp(qp, large.TOLERANCE, **options), accurate) for options in settings]
        theirs = [
            harness.at_its_best(solvers.PEERS[peer], qp, large.TOLERANCE, given.limit) for peer in ("PIQP", "Clarabel")
        ]
        print(f"{name:32}", *ours, *(f"{one.seconds:10.3f}{'' if one.solved else '*'}" for one in theirs), flush=True)
    count = max(2, round(_MEMBERS / given.shrink))
    print(f"{f'{count} members':32}", *(f"{name:>10}" for name in ("GPU", "CPU", "DAQP")))
    for family in (workloads.mpc_batch, workloads.frontier_batch, workloads.layer_batch):
        data = family(count)
        works = (functools.partial(gx.solve_batch, *data, device=device) for device in (given.device, "cpu"))
        ours = [timed(work, lambda results: np.all(results.success)) for work in works]
        print(
            f"{family.__name__:32}",
            *ours,
            f"{min(harness.best_times(batch_peers.daqp(data, count), 1)):10.3f}",
        )


if __name__ == "__main__":
    main()
