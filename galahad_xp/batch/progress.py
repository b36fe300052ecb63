"""A progress bar for a terminal."""

from __future__ import annotations

import sys
import threading
import time

_WIDTH = 30
# Unless it is asked for, the bar waits this many seconds before it shows; it is redrawn no faster than this.
_DELAY, _REDRAW = 0.5, 0.1


class ProgressBar:
    def __init__(self, total: int, wanted: bool | None, noun: str = "members") -> None:
        self._total, self._done, self._noun, self._shown = total, 0, noun, False
        self._enabled = bool(sys.stderr and sys.stderr.isatty()) if wanted is None else wanted
        self._started, self._lock = time.perf_counter(), threading.Lock()
        self._next = 0.0 if wanted else _DELAY

    def advance(self, count: int) -> None:
        with self._lock:
            self._done += count
            if self._enabled and time.perf_counter() - self._started >= self._next:
                self._draw("")

    def _draw(self, end: str) -> None:
        seconds, filled = time.perf_counter() - self._started, _WIDTH * self._done // max(self._total, 1)
        line = f"\r[{'#' * filled:{_WIDTH}}] {self._done}/{self._total} {self._noun}, {seconds:.1f} s"
        print(line, end=end, file=sys.stderr, flush=True)
        self._shown, self._next = True, seconds + _REDRAW

    def __enter__(self) -> ProgressBar:
        return self

    def __exit__(self, *_: object) -> None:
        if self._shown:
            self._draw("\n")
