"""The seconds and the counts of the work that a solve does."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from contextlib import AbstractContextManager
from time import process_time
from typing import Any

from .._native import kernels
from .types import Vector
from .units import Units

NO_SECONDS = {"setup": 0.0, "analyse": 0.0, "factorize": 0.0, "solve": 0.0, "total": 0.0}


class Ledger:
    """`counts` holds how often each phase ran, and whatever else a method counts."""

    def __init__(self, check_time: Callable[[], None] = lambda: None, max_iter: int | None = None) -> None:
        self.max_iter = max_iter
        self.iterations = 0  # of all the methods together
        self.check_time = check_time  # raises once the time is up
        self.seconds = NO_SECONDS.copy()
        self.cpu: dict[str, float] | None = None  # processor seconds, kept only if this is made a dict
        self.counts: defaultdict[str, int] = defaultdict(int)
        self.failed_phases: list[str] = []  # those that an exception has left, the innermost first
        self.least_pivot = 0.0  # in the search for dependent equalities
        self.transformed: tuple[Vector, Units] | None = None  # the user's terms that a method sees, and their units
        self.trace: Callable[[str, int | None], None] | None = None  # gets the working set's news, and any term

    def iterations_left(self) -> int | None:
        return None if self.max_iter is None else self.max_iter - self.iterations

    def within_the_limit(self, steps: int) -> int:
        """For a method that takes many at once. With none left it is 1, which the limit then stops."""
        return steps if self.max_iter is None else max(1, min(steps, self.max_iter - self.iterations))

    def count_cg(self) -> None:
        """A Krylov iteration can run for long with no factorisation, so it also looks at the clock."""
        self.counts["cg"] += 1
        self.check_time()

    def timing(self, phase: str) -> AbstractContextManager[None]:
        """A context, which may be entered again and again."""
        timer = kernels.timer(self.seconds, self.counts, self.failed_phases, phase)
        return timer if self.cpu is None else _ProcessorTimer(timer, self.cpu, phase)


class _ProcessorTimer:
    def __init__(self, timer: AbstractContextManager[None], seconds: dict[str, float], phase: str) -> None:
        self._timer = timer
        self._seconds = seconds
        self._phase = phase

    def __enter__(self) -> None:
        self._timer.__enter__()
        self._started = process_time()

    def __exit__(self, *exception: Any) -> None:
        self._seconds[self._phase] = self._seconds.get(self._phase, 0.0) + process_time() - self._started
        self._timer.__exit__(*exception)
