"""The seconds and the counts of the work that a solve does."""

from __future__ import annotations

import time
from collections import Counter


class Ledger:
    """`counts` holds how often each phase ran, and whatever else a method counts."""

    def __init__(self) -> None:
        self.seconds = dict.fromkeys(("setup", "analyse", "factorize", "solve", "total"), 0.0)
        self.counts: Counter[str] = Counter()

    def timing(self, phase: str) -> _Timer:
        return _Timer(self, phase)


class _Timer:
    def __init__(self, ledger: Ledger, phase: str) -> None:
        self._ledger, self._phase = ledger, phase

    def __enter__(self) -> None:
        self._started = time.perf_counter()

    def __exit__(self, *_: object) -> None:
        seconds, phase = self._ledger.seconds, self._phase
        seconds[phase] = seconds.get(phase, 0.0) + time.perf_counter() - self._started
        self._ledger.counts[phase] += 1
