"""The seconds and the counts of the work that a solve does."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Callable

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
        self.failed_phase = ""  # the innermost that an exception has left
        self.least_pivot = 0.0  # in the search for dependent equalities

    def iterations_left(self) -> int | None:
        return None if self.max_iter is None else self.max_iter - self.iterations

    def count_cg(self) -> None:
        """A Krylov iteration can run for long with no factorisation, so it also looks at the clock."""
        self.counts["cg"] += 1
        self.check_time()

    def timing(self, phase: str) -> _Timer:
        return _Timer(self, phase)


class _Timer:
    def __init__(self, ledger: Ledger, phase: str) -> None:
        self._ledger, self._phase = ledger, phase

    def __enter__(self) -> None:
        self._started = time.perf_counter()
        self._cpu_started = 0.0 if self._ledger.cpu is None else time.process_time()

    def __exit__(self, failure: object, *_: object) -> None:
        ledger, phase = self._ledger, self._phase
        ledger.seconds[phase] = ledger.seconds.get(phase, 0.0) + time.perf_counter() - self._started
        ledger.counts[phase] += 1
        if ledger.cpu is not None:
            ledger.cpu[phase] = ledger.cpu.get(phase, 0.0) + time.process_time() - self._cpu_started
        if failure and not ledger.failed_phase:
            ledger.failed_phase = phase
