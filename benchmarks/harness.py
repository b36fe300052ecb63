"""Time solves, each in a process of its own, and judge their answers from the problem data."""

import math
import multiprocessing
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from . import judge, report, workloads
from .solvers import ALL_THREADS, ONE_THREAD, Adapter, galahad_xp

# With default options, an answer counts if its relative residual is at most this.
RELATIVE = 1e-6
# A solve is repeated, and the best time kept, until it has run this often or for this long. A new process is slow at
# first, so the shortest go on for a while.
_REPEATS, _SECONDS, _LEAST_SECONDS = 5, 1.0, 0.1
# After a fork BLAS starts its threads again, and they spin for 2^28 cycles. A short solve would share a core with them.
_SETTLING_SECONDS = 0.2
# A peer's tolerance is not quite the judge's. If its claim is rejected, it is asked for these shares of it in turn.
_TIGHTER = (1, 1e-2, 1e-4)
# Forking hands each child the code that is already loaded.
_PROCESSES = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")


class Outcome(NamedTuple):
    """One that is not solved is charged the limit."""

    seconds: float
    claimed: bool = False
    accurate: bool = False

    @property
    def solved(self) -> bool:
        return self.claimed and self.accurate


# By solver, and then by problem. A solver has no entry for a problem that none of its backends suits.
Outcomes = dict[str, dict[str, Outcome]]


def best_times(works: Sequence[Callable[[], object]], repeats: int) -> list[float]:
    """They take turns, so that a slow spell of the machine falls on all alike."""
    best = [math.inf] * len(works)
    for _ in range(repeats):
        for k, work in enumerate(works):
            started = time.perf_counter()
            work()
            best[k] = min(best[k], time.perf_counter() - started)
    return best


def warm_up(adapter: Adapter) -> None:
    """Load compiled code, which is not timed."""
    for qp in (workloads.ncvxqp(100, convex=1), workloads.factor_portfolio(300, factors=5), workloads.dense_svm(80)):
        if work := adapter(qp, None):
            work()


def _child(pipe: Any, adapter: Adapter, qp: judge.QP, tolerance: float | None, share: float) -> None:
    work, times = adapter(qp, tolerance and share * tolerance), []
    if work:
        warm_up(adapter)
        time.sleep(_SETTLING_SECONDS)
    pipe.send(work is not None)
    while work and sum(times) < (_SECONDS if len(times) < _REPEATS else _LEAST_SECONDS):
        started = time.perf_counter()
        claimed, *point = work()
        times.append(time.perf_counter() - started)
    if times:
        pipe.send(min(times))
        pipe.send((bool(claimed), bool(claimed) and is_accurate(qp, point, tolerance)))


def is_accurate(qp: judge.QP, point: Any, tolerance: float | None) -> bool:
    """An absolute tolerance is on top of what rounding (x, y, z) to float64 can cause, for every solver."""
    if tolerance is None:
        return judge.residuals(qp, *point).relative <= RELATIVE
    return judge.excess(qp, *point) <= tolerance


def measure(adapter: Adapter, qp: judge.QP, tolerance: float | None, limit: float, share: float = 1) -> Outcome | None:
    """None if the adapter does not suit the problem. A solve that crashes or passes the limit is unsolved."""
    ours, theirs = _PROCESSES.Pipe()
    process = _PROCESSES.Process(target=_child, args=(theirs, adapter, qp, tolerance, share))
    process.start()
    theirs.close()
    try:
        if not ours.recv():
            return None
        seconds = ours.recv() if ours.poll(limit + _SECONDS) else math.inf
        return Outcome(seconds, *ours.recv()) if seconds <= limit else Outcome(limit)
    except EOFError:
        return Outcome(limit)
    finally:
        process.kill()
        process.join()


def at_its_best(
    backends: Sequence[Adapter], qp: judge.QP, tolerance: float | None, limit: float, *, is_peer: bool = True
) -> Outcome | None:
    """The fastest answer that the judge accepts. The other tries are not charged."""
    tries, best = [], None
    for backend in backends:
        for share in _TIGHTER if is_peer and tolerance else (1,):
            outcome = measure(backend, qp, tolerance, best.seconds if best else limit, share)
            tries += [outcome] if outcome else []
            if outcome and outcome.solved:
                best = outcome
            if not outcome or outcome.solved or not outcome.claimed:
                break
    return best or (Outcome(limit, any(one.claimed for one in tries)) if tries else None)


def compare(
    problems: Iterable[tuple[str, judge.QP]],
    solvers: dict[str, Sequence[Adapter]],
    tolerance: float | None,
    limit: float,
) -> Outcomes:
    """Prints a line for each problem as it goes."""
    warm_up(galahad_xp)  # only ours: GALAHAD would pin this process to one core
    outcomes: Outcomes = {solver: {} for solver in solvers}
    print(report.line(["Seconds", *solvers]))
    for name, qp in problems:
        for solver, backends in solvers.items():
            is_peer = solver not in (ONE_THREAD, ALL_THREADS)
            if outcome := at_its_best(backends, qp, tolerance, limit, is_peer=is_peer):
                outcomes[solver][name] = outcome
        print(report.line([name, *(_cell(found.get(name), 1) for found in outcomes.values())]), flush=True)
    return outcomes


def _cell(outcome: Outcome | None, unit: float) -> float | str:
    if outcome is None:
        return "not suited"
    return outcome.seconds / unit if outcome.solved else "unsolved"


def peers_in(outcomes: Outcomes) -> list[str]:
    return [solver for solver in outcomes if solver not in (ONE_THREAD, ALL_THREADS)]


def fastest_peer(outcomes: Outcomes) -> dict[str, float]:
    """Its seconds, on each problem that some peer solves."""
    fastest: dict[str, float] = {}
    for peer in peers_in(outcomes):
        for name, outcome in outcomes[peer].items():
            if outcome.solved:
                fastest[name] = min(outcome.seconds, fastest.get(name, math.inf))
    return fastest


def ratios(outcomes: Outcomes, ours: str) -> dict[str, float]:
    return {name: outcomes[ours][name].seconds / seconds for name, seconds in fastest_peer(outcomes).items()}


def report_each(name: str, outcomes: Outcomes, unit: str, seconds: float) -> None:
    """A row for each problem, in a unit of that many seconds."""
    one, every = ratios(outcomes, ONE_THREAD), ratios(outcomes, ALL_THREADS)
    rows = [
        [f"`{problem}`", *(_cell(found.get(problem), seconds) for found in outcomes.values())]
        + ([one[problem], every[problem]] if problem in one else ["", ""])
        for problem in outcomes[ONE_THREAD]
    ]
    means = ["Geometric mean", *[""] * len(outcomes), report.mean(one.values()), report.mean(every.values())]
    report.table(name, [unit, *outcomes, "Ratio, one thread", "Ratio, all"], [*rows, *([means] if one else [])])


def report_totals(name: str, outcomes: Outcomes) -> None:
    """A row for each solver, with the first one's time over its own."""
    ours, rows = next(iter(outcomes.values())), []
    for solver, found in outcomes.items():
        solved = [problem for problem, outcome in found.items() if outcome.solved]
        rejected = sum(outcome.claimed for outcome in found.values()) - len(solved)
        over = {problem: ours[problem].seconds / outcome.seconds for problem, outcome in found.items()}
        both = [over[problem] for problem in solved if ours[problem].solved]
        means = [report.mean(each) if each else "" for each in (list(over.values()), both)]
        rows.append([solver, f"{len(solved)} of {len(found)}", rejected, *means])
    header = ["", "Solved", "Claims that the judge rejects", "Ratio, failures charged", "Ratio, where both solve"]
    report.table(name, header, rows)


def report_headline(name: str, label: str, outcomes: Outcomes) -> None:
    one, every = (list(ratios(outcomes, ours).values()) for ours in (ONE_THREAD, ALL_THREADS))
    report.headline(name, label, ", ".join(peers_in(outcomes)), one, every)
