"""The limits of a solve, and what it shows while it runs."""

from __future__ import annotations

import logging
import math
import sys
import time

from ..model.ledger import Ledger
from ..model.options import Options
from ..model.result import Progress, Status

_LOGGER = logging.getLogger("galahad_xp")
_HEADER = f"{'iter':>6} {'objective':>16} {'primal':>9} {'dual':>9} {'gap':>9} {'seconds':>8}"


class Stopped(Exception):
    """A limit was reached, or the user asked to stop."""

    def __init__(self, status: Status) -> None:
        self.status = status


class Monitor:
    def __init__(self, options: Options, sign: float = 1.0) -> None:
        self._options, self._sign = options, sign
        self.started = time.perf_counter()
        self._deadline = self.started + (math.inf if options.time_limit is None else options.time_limit)
        self.iterations, self._method = 0, ""
        self.ledger = Ledger(self.check_time)

    def say(self, line: str) -> None:
        """Log a line if the solve is verbose. It is shown even where logging has not been set up."""
        if self._options.verbose:
            record = _LOGGER.makeRecord(_LOGGER.name, logging.INFO, __file__, 0, line, (), None)
            (_LOGGER if _LOGGER.hasHandlers() else logging.StreamHandler(sys.stdout)).handle(record)

    def begin(self, method: str, manner: str = "") -> None:
        self._method = method
        self.say(method + manner)
        self.say(_HEADER)

    def count(self, steps: int) -> None:
        self.iterations += steps
        self.ledger.counts[self._method] += steps

    def observe(self, objective: float, primal: float, dual: float, gap: float) -> bool:
        """Show an iteration, and return whether the callback asks to stop."""
        options = self._options
        if not options.verbose and options.callback is None:
            return False
        seconds = time.perf_counter() - self.started
        progress = Progress(self.iterations, self._sign * objective, primal, dual, gap, seconds)
        self.say("{:6d} {:16.8e} {:9.2e} {:9.2e} {:9.2e} {:8.3f}".format(*progress))
        return options.callback is not None and bool(options.callback(progress))

    def check_time(self) -> None:
        if time.perf_counter() >= self._deadline:
            raise Stopped(Status.TIME_LIMIT)

    def allow_iteration(self) -> None:
        if self._options.max_iter is not None and self.iterations >= self._options.max_iter:
            raise Stopped(Status.ITERATION_LIMIT)
        self.check_time()
