"""The seconds and the counts of the work that a solve does."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from time import perf_counter, process_time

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
        """A context, which may be entered again and again."""
        return (_Timer if self.cpu is None else _ProcessorTimer)(self, phase)


class _Timer:
    def __init__(self, ledger: Ledger, phase: str) -> None:
        self._ledger, self._phase = ledger, phase

    def __enter__(self) -> None:
        self._started = perf_counter()

    def __exit__(self, failure: object, _value: object, _traceback: object) -> None:
        ledger, phase = self._ledger, self._phase
        ledger.seconds[phase] = ledger.seconds.get(phase, 0.0) + perf_counter() - self._started
        ledger.counts[phase] += 1
        if failure and not ledger.failed_phase:
            ledger.failed_phase = phase


class _ProcessorTimer(_Timer):
    def __enter__(self) -> None:
        super().__enter__()
        self._cpu_started = process_time()

    def __exit__(self, failure: object, _value: object, _traceback: object) -> None:
        super().__exit__(failure, _value, _traceback)
        cpu = self._ledger.cpu
        assert cpu is not None
        cpu[self._phase] = cpu.get(self._phase, 0.0) + process_time() - self._cpu_started
