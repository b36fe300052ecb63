"""The limits of a solve, and what it shows while it runs. Neither changes the steps that are taken."""

from __future__ import annotations

import functools
import logging
import math
import sys
import time
from collections.abc import Callable

from ..backends.device_qp import Measures
from ..methods.report import Estimate
from ..model.ledger import Ledger
from ..model.options import Options
from ..model.result import Progress, Result, Status

_LOGGER = logging.getLogger("galahad_xp")
HEADER = f"{'iter':>6} {'objective':>16} {'primal':>9} {'dual':>9} {'gap':>9} {'seconds':>8}"
ROW = "{:6d} {:16.8e} {:9.2e} {:9.2e} {:9.2e} {:8.3f}"
# A long stage says how far it has come after this many seconds with no other news.
_LONGEST_SILENCE = 2.0


class Stopped(Exception):
    """A limit was reached, or the user asked to stop."""

    def __init__(self, status: Status) -> None:
        self.status = status


def _check_time(deadline: float) -> None:
    if time.perf_counter() >= deadline:
        raise Stopped(Status.TIME_LIMIT)


class Monitor:
    """`sign` is -1 if the user maximises. `on_stage` gets news of an ordering or a factorisation that is long."""

    def __init__(self, options: Options, sign: float = 1.0, on_stage: Callable[[str], None] | None = None) -> None:
        self._options = options
        self._sign = sign
        self.is_watched = options.verbose or options.callback is not None
        self._started = time.perf_counter()
        self.deadline = self._started + (math.inf if options.time_limit is None else options.time_limit)
        self.check_time = functools.partial(_check_time, self.deadline)
        self._on_stage = on_stage
        self._last_news = 0.0
        self.ledger = Ledger(self.check_time, options.max_iter)
        self._heading = ""
        self._headed = False
        self._shown: Progress | None = None
        self._asked_to_stop = False

    def say(self, line: str) -> None:
        """Log a line if the solve is verbose. It is shown even where logging has not been set up."""
        if self._options.verbose:
            record = _LOGGER.makeRecord(_LOGGER.name, logging.INFO, __file__, 0, line, (), None)
            (_LOGGER if _LOGGER.hasHandlers() else logging.StreamHandler(sys.stdout)).handle(record)

    def begin(self, heading: str) -> None:
        """Start a step. One with no heading costs next to nothing, so no limit stops it."""
        self._heading = heading
        self._headed = False
        if heading:
            self.check()

    def count(self, steps: int) -> None:
        """Iterations past `max_iter` are thrown away, so a limit that is just enough changes nothing."""
        ledger = self.ledger
        if ledger.max_iter is not None and ledger.iterations + steps > ledger.max_iter:
            raise Stopped(Status.ITERATION_LIMIT)
        ledger.iterations += steps
        ledger.counts[self._heading] += steps

    def show(self, estimate: Estimate | Measures[float] | None, constant: float, steps: int) -> None:
        """Show a step's first point, and each iteration. With no estimate, the last one still stands."""
        if not self.is_watched or not self._heading or (self._headed and not steps):
            return
        if not self._headed:
            self.say(self._heading)
            self.say(HEADER)
            self._headed = True
        iteration, seconds = self.ledger.iterations, time.perf_counter() - self._started
        self._last_news = seconds
        if estimate is not None:
            objective = self._sign * (estimate.objective + constant)
            self._shown = Progress(iteration, objective, estimate.primal, estimate.dual, estimate.gap, seconds)
        elif self._shown is not None:
            self._shown = self._shown._replace(iteration=iteration, seconds=seconds)
        else:
            self._shown = Progress(iteration, math.nan, math.inf, math.inf, math.inf, seconds)
        self.say(ROW.format(*self._shown))
        if self._options.callback is not None and self._options.callback(self._shown):
            self._asked_to_stop = True

    def pulse(self, stage: str, share: float) -> None:
        """A kernel calls this while it runs."""
        self.check_time()
        seconds = time.perf_counter() - self._started
        if seconds >= self._last_news + _LONGEST_SILENCE:
            self._last_news = seconds
            news = f"{stage}, {min(share, 1.0):.0%}, {seconds:.1f} s"
            self.say(f"{'':6} {news}")
            if self._on_stage:
                self._on_stage(news)

    def check(self) -> None:
        if self._asked_to_stop:
            raise Stopped(Status.INTERRUPTED)
        self.check_time()

    def end(self, result: Result) -> None:
        self.ledger.seconds["total"] = time.perf_counter() - self._started
        if self._options.verbose:
            self.say(f"{result.status}: {result.message}")
