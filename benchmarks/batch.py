"""Batches beside Moreau's and beside Python loops over DAQP and PIQP, and a path beside separate solves."""

import argparse
import time
import tracemalloc
from functools import partial

import numpy as np

import galahad_xp as gx

from . import families, judge, report, workloads
from .batch_peers import PEERS
from .harness import best_times
from .solvers import ALL_THREADS, ONE_THREAD

# An earlier batch's g differs from the next one's by about this share.
_DRIFT = 0.01
# A peer that takes more than this many times the fastest peer's time is not timed again.
_OUT_OF_THE_RACE = 2


def shuffled_control(count: int) -> judge.QP:
    batch = families.control_sequence(20, count)
    sides = np.random.default_rng(0).permutation(batch.c_l)
    return batch._replace(c_l=sides, c_u=sides)


_FAMILIES = {
    "mpc": (workloads.mpc_batch, 10_000),
    "frontier": (workloads.frontier_batch, 10_000),
    "layer": (workloads.layer_batch, 10_000),
    "semidefinite": (families.semidefinite_batch, 4000),
    "control": (shuffled_control, 2000),
}


def beside_the_peers(batch: judge.QP, count: int, repeats: int) -> list[float | str]:
    """Our seconds, each peer's, our two ratios to the fastest, and our worst residual."""
    results = gx.solve_batch(*batch)
    assert results.success.all()
    worst = max(judge.residuals(workloads.member(batch, k), r.x, r.y, r.z).relative for k, r in enumerate(results))
    theirs, loops = dict.fromkeys(PEERS, "not suited"), {}
    for peer, ways in PEERS.items():
        try:
            for loop in ways(batch, count):
                (seconds,) = best_times([loop], 1)
                if peer not in loops or seconds < theirs[peer]:
                    theirs[peer], loops[peer] = seconds, loop
        except AssertionError:
            theirs[peer] = theirs[peer] if peer in loops else "unsolved"
    fastest = min(theirs[peer] for peer in loops)
    rivals = [peer for peer in loops if theirs[peer] <= _OUT_OF_THE_RACE * fastest]
    ours = [partial(gx.solve_batch, *batch, threads=threads) for threads in (1, None)]
    one, every, *others = best_times(ours + [loops[peer] for peer in rivals], repeats)
    theirs |= {peer: min(seconds, theirs[peer]) for peer, seconds in zip(rivals, others, strict=True)}
    fastest = min(theirs[peer] for peer in rivals)
    return [one, every, *theirs.values(), one / fastest, every / fastest, worst]


def starts(batch: judge.QP, repeats: int) -> list[float]:
    earlier = gx.solve_batch(*batch._replace(g=batch.g * np.random.default_rng(0).normal(1, _DRIFT, batch.g.shape)))
    works = [partial(gx.solve_batch, *batch, start=start) for start in (None, earlier, earlier.x)]
    without, from_result, from_points = best_times(works, repeats)
    return [from_result / without, from_points / without]


def growth(batch: judge.QP, larger: judge.QP) -> list[float]:
    small, large = best_times([partial(gx.solve_batch, *data) for data in (batch, larger)], 2)
    tracemalloc.start()
    _kept = gx.solve_batch(*larger)
    outputs, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return [large / small, (peak - outputs) / 2**20]


def path(assets: int = 500) -> None:
    qp = workloads.member(workloads.frontier_batch(1, assets=assets), 0)
    returns, thetas = qp.g / np.abs(qp.g).mean() * 0.06, np.random.default_rng(0).random(100)
    follow = partial(gx.solve_path, gx.Problem(*qp._replace(g=0 * returns)), dg=returns)
    (whole,) = best_times([follow], 3)
    found, started = follow(), time.perf_counter()
    separate = [gx.solve(*qp._replace(g=theta * returns)) for theta in thetas]
    seconds = time.perf_counter() - started
    apart = max(np.abs(found(theta).x - result.x).max() for theta, result in zip(thetas, separate, strict=True))
    header = ["`solve_path`", "Knots", "Seconds", "100 separate solves, s", "x differs by"]
    report.table("path", header, [[f"A frontier of {assets} assets", len(found.theta), whole, seconds, apart]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    names, parts = [*_FAMILIES, "path"], ["peers", "starts", "growth"]
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--members", type=int, help="in place of each family's own number")
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    rows: dict[str, list[list]] = {part: [] for part in parts}
    for make, usual in (_FAMILIES[name] for name in given.only if name != "path"):
        count = given.members or usual
        batch, label = make(count), f"`{make.__name__}({count})`"
        if "peers" in given.parts:
            rows["peers"].append([label, *beside_the_peers(batch, count, given.repeats)])
        if "starts" in given.parts:
            rows["starts"].append([label, *starts(batch, given.repeats)])
        if "growth" in given.parts:
            rows["growth"].append([label, *growth(make(count // 10), batch)])
    headers = {
        "peers": ["Seconds", ONE_THREAD, ALL_THREADS, *PEERS, "Ratio, one thread", "Ratio, all", "Our worst residual"],
        "starts": ["Time over a cold batch's", "From an earlier result", "From its x"],
        "growth": ["", "Time over that of a tenth of the members", "Working MiB"],
    }
    for part in (part for part in parts if rows[part]):
        report.table(f"batch_{part}", headers[part], rows[part])
    if rows["peers"]:
        one, every = zip(*(row[-3:-1] for row in rows["peers"]), strict=True)
        report.headline("batch", "Batches of small problems", ", ".join(PEERS), one, every)
    if "path" in given.only:
        path()


if __name__ == "__main__":
    main()
