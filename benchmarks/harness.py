"""Time one solve in a process of its own, and judge its answer from the problem data."""

import importlib.metadata
import itertools
import json
import math
import multiprocessing
import os
import platform
import statistics
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from . import judge, workloads
from .solvers import Work

Adapter = Callable[[judge.QP, float | None], Work]
RESULTS = Path(__file__).parent / "results"
# With default options, an answer counts if its relative residual is at most this.
RELATIVE = 1e-6
# A solve is repeated, and the best time kept, until it has run this often or for this long.
_REPEATS, _SECONDS = 5, 1.0
# Forking hands each child the code that is already loaded.
_PROCESSES = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")


class Outcome(NamedTuple):
    seconds: float
    claimed: bool = False
    accurate: bool = False

    @property
    def solved(self) -> bool:
        return self.claimed and self.accurate


def warm_up(adapter: Adapter) -> None:
    """Load compiled code, which is not timed."""
    for qp in (workloads.ncvxqp(100, convex=1), workloads.factor_portfolio(300, factors=5), workloads.dense_svm(80)):
        adapter(qp, None)()


def _child(pipe: Any, adapter: Adapter, qp: judge.QP, tolerance: float | None) -> None:
    warm_up(adapter)
    work, times = adapter(qp, tolerance), []
    pipe.send("started")
    while len(times) < _REPEATS and sum(times) < _SECONDS:
        started = time.perf_counter()
        claimed, *point = work()
        times.append(time.perf_counter() - started)
    pipe.send(Outcome(min(times), bool(claimed), is_accurate(qp, point, tolerance)))


def is_accurate(qp: judge.QP, point: Any, tolerance: float | None) -> bool:
    """An absolute tolerance is on top of what rounding (x, y, z) to float64 can cause, for every solver."""
    if tolerance is None:
        return judge.residuals(qp, *point).relative <= RELATIVE
    return judge.excess(qp, *point) <= tolerance


def measure(adapter: Adapter, qp: judge.QP, tolerance: float | None, limit: float) -> Outcome:
    """A solve that crashes or passes the limit is unsolved, and is charged the limit."""
    ours, theirs = _PROCESSES.Pipe()
    process = _PROCESSES.Process(target=_child, args=(theirs, adapter, qp, tolerance))
    process.start()
    theirs.close()
    try:
        ours.recv()
        return ours.recv() if ours.poll(limit + _SECONDS) else Outcome(limit)
    except EOFError:
        return Outcome(limit)
    finally:
        process.kill()
        process.join()


def compare(
    problems: Iterable[tuple[str, judge.QP]], adapters: dict[str, Adapter], tolerance: float | None, limit: float
) -> dict[str, dict[str, Outcome]]:
    """Print a line for each problem, and return each solver's outcomes."""
    describe_machine(adapters)
    warm_up(next(iter(adapters.values())))  # only ours: GALAHAD would pin this process to one core
    outcomes: dict[str, dict[str, Outcome]] = {solver: {} for solver in adapters}
    print(f"{'seconds (* unsolved)':28}", *(f"{solver:>11} " for solver in adapters))
    for name, qp in problems:
        for solver, adapter in adapters.items():
            outcomes[solver][name] = measure(adapter, qp, tolerance, limit)
        row = [found[name] for found in outcomes.values()]
        print(f"{name:28}", *(f"{one.seconds:11.4f}{' ' if one.solved else '*'}" for one in row), flush=True)
    return outcomes


def summarize(outcomes: dict[str, dict[str, Outcome]]) -> None:
    """Counts, and the first solver's times as ratios to each other's."""
    first, *peers = outcomes
    totals = {solver: sum(one.seconds for one in found.values()) for solver, found in outcomes.items()}
    for solver, found in outcomes.items():
        solved = sum(one.solved for one in found.values())
        rejected = sum(one.claimed for one in found.values()) - solved
        print(f"{solver}: {solved} of {len(found)} solved, {rejected} claims rejected, {totals[solver]:.1f} s")
    for peer in peers:
        pairs = zip(outcomes[first].values(), outcomes[peer].values(), strict=True)
        both = [(ours.seconds, theirs.seconds) for ours, theirs in pairs if ours.solved and theirs.solved]
        print(f"{first} / {peer}: total {totals[first] / totals[peer]:.2f}")
        for least in (0, 0.1):
            ratios = [ours / theirs for ours, theirs in both if theirs > least]
            mean = statistics.geometric_mean(ratios) if ratios else math.nan
            print(f"  geometric mean {mean:.2f} on the {len(ratios)} that both solve and where it takes over {least} s")
    if len(peers) > 1:
        _beside_the_fastest(outcomes[first], [outcomes[peer] for peer in peers])


def _beside_the_fastest(ours: dict[str, Outcome], peers: list[dict[str, Outcome]]) -> None:
    """Each problem counts if some peer solves it."""
    fastest = {
        name: min((peer[name].seconds for peer in peers if peer[name].solved), default=math.inf) for name in ours
    }
    print("over the fastest peer on each problem:")
    for least, most in ((0, math.inf), *itertools.pairwise([0, 0.001, 0.01, 0.1, math.inf])):
        ratios = [ours[name].seconds / seconds for name, seconds in fastest.items() if least <= seconds < most]
        if ratios:
            mean, wins = statistics.geometric_mean(ratios), sum(ratio < 1 for ratio in ratios)
            print(f"  {least} to {most} s: geometric mean {mean:.2f}, faster on {wins} of {len(ratios)}")


def describe_machine(packages: Iterable[str]) -> None:
    installed = {package.name.lower(): package.version for package in importlib.metadata.distributions()}
    versions = [f"{name} {installed[name]}" for name in (*packages, "numpy", "scipy") if name in installed]
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()},", ", ".join(versions))


def save(name: str, outcomes: dict[str, dict[str, Outcome]]) -> None:
    RESULTS.mkdir(exist_ok=True)
    (RESULTS / f"{name}.json").write_text(json.dumps(outcomes))
