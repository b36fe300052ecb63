"""The options that act between iterations: printing, the CPU time limit, and the stopping rules."""

from __future__ import annotations

import math
import sys
import time

from ..driver.monitor import HEADER, ROW
from ..model.ledger import Ledger
from ..model.problem import Problem
from ..model.result import Progress
from .failure import Code
from .tables import Table

_CHECKPOINTS = 16
_STANDARD_ERROR = 0  # Fortran's unit number


def say(options: Table, line: str, stream: str = "out") -> None:
    """Print on the unit that an option names: none if it is negative, standard error if 0, else standard output."""
    unit = options[stream]
    if options["print_level"] <= 0 or unit < 0:
        return
    prefix = options["prefix"].strip()
    if prefix.startswith(("'", '"')):
        prefix = prefix[1:-1]
    print(prefix + line, file=sys.stderr if unit == _STANDARD_ERROR else sys.stdout)


class Watch:
    """The callback of a solve. If it stops one, `code` says why."""

    def __init__(self, options: Table, own_tolerances: bool) -> None:
        self._options = options
        self._own_tolerances = own_tolerances
        self.started = time.process_time()
        self.ledger = Ledger()
        self.code: Code | None = None
        self.first: Progress | None = None
        self.checkpoints = [(-1, -1.0)] * _CHECKPOINTS

    def follow(self, ledger: Ledger, problem: Problem) -> None:
        """From print level 2, the working-set method's steps, penalties and changes are printed too."""
        self.ledger, options = ledger, self._options
        level = max(options["print_level"], options.get("qpa_options", options)["print_level"])

        def trace(news: str, term: int | None) -> None:
            if term is not None and ledger.transformed:
                news = f"{problem._label(int(ledger.transformed[0][term]))} {news} the working set"
            say(options | {"print_level": level}, f"{'':8}{news}")

        ledger.trace = trace if level > 1 else None

    def __call__(self, progress: Progress) -> bool:
        options = self._options
        residuals = (progress.primal, progress.dual, progress.gap)
        if self.first is None:
            self.first = progress
            say(options, HEADER)
        self._print(progress)
        for power, (reached, _) in enumerate(self.checkpoints):
            if reached < 0 and max(residuals) <= 10.0 ** -(power + 1):
                self.checkpoints[power] = progress.iteration, progress.seconds
        if 0 <= options.get("cpu_time_limit", -1) <= time.process_time() - self.started:
            self.code = Code.TIME_LIMIT
        elif progress.obj < options.get("obj_unbounded", -math.inf) and progress.primal <= self.allowed("p"):
            self.code = Code.UNBOUNDED
        elif self._own_tolerances and self.is_met(*residuals):
            self.code = Code.SUCCESS
        return self.code is not None

    def allowed(self, kind: str) -> float:
        """The residual that may remain: primal "p", dual "d" or complementarity "c"."""
        options = self._options
        initial = 0.0
        if self.first is not None:
            initial = {"p": self.first.primal, "d": self.first.dual, "c": self.first.gap}[kind]
        names = f"stop_{kind}", f"stop_abs_{kind}", "feas_tol", "stop_d"
        absolute = next((options[name] for name in names if name in options), 0.0)
        if not math.isfinite(initial):  # the solve began with a diagnosis, which has no residuals
            return absolute
        return max(absolute, options.get(f"stop_rel_{kind}", 0.0) * initial)

    def is_met(self, *residuals: float) -> bool:
        return all(residual <= self.allowed(kind) for residual, kind in zip(residuals, "pdc", strict=True))

    def _print(self, progress: Progress) -> None:
        options = self._options
        iteration = progress.iteration
        last = options["stop_print"] if options.get("stop_print", -1) >= 0 else math.inf
        interval = max(options.get("print_gap", 1), 1)
        if not options.get("start_print", 0) <= iteration <= last or iteration % interval != 0:
            return
        residuals = progress.primal, progress.dual, progress.gap
        say(options, ROW.format(iteration, progress.obj, *residuals, progress.seconds))
        if options["print_level"] > 1:
            counts = self.ledger.counts
            work = f"{counts['factorize']:8} factorisations, {counts['solve']} solves, {counts['cg']} CG steps"
            say(options, f"{work} so far")
