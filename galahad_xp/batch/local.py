"""Solve a batch in this process: in dense chunks or sparse groups, and what is left one by one."""

from __future__ import annotations

import dataclasses
import math
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ..backends import select_backend
from ..backends.base import Backend
from ..backends.device_qp import Context
from ..backends.host.threads import available_cores, blas_threads
from ..driver.carryover import Carryover
from ..driver.monitor import Monitor, Stopped
from ..driver.plan import asks_for_nothing_special
from ..driver.run import solve_problem
from ..model.arrays import Origin
from ..model.interrupts import absorb
from ..model.ledger import Ledger
from ..model.memory import DefaultLimit
from ..model.options import Options
from ..model.result import Status
from ..model.types import Vector
from ..transforms.bound_rows import BoundRows, may_have_bound_rows
from ..verify.measure import measure
from .answers import Answers
from .dense import DenseChunks, suits_chunks
from .folded import FoldedMembers
from .members import Members
from .sparse import solve_together

# The default working memory on a GPU is this share of what is free.
_GPU_SHARE = 0.25
# For each term of a member whose rows are folded: its bounds and its answer, with the rows and without.
_FOLDING_BYTES = 80


def home_of(origin: Origin, backend: Backend) -> Backend:
    return backend if origin.gpu is not None and origin.gpu == backend.gpu else select_backend("cpu", origin)


def solve_here(members: Members, options: Options, memory_limit: float, advance: Callable[[int], None]) -> Answers:
    backend = select_backend(options.device, members.origin)
    if isinstance(memory_limit, DefaultLimit) and backend.gpu is not None:
        memory_limit = _GPU_SHARE * backend.free_memory()
    with backend.activated(), np.errstate(all="ignore"):
        return _Batch(members, options, memory_limit, advance, backend).run()


class _Batch:
    def __init__(
        self, members: Members, options: Options, memory_limit: float, advance: Callable[[int], None], backend: Backend
    ) -> None:
        self._members = members
        self._options = options
        self._advance = advance
        self._backend = backend
        self._context = Context(options, backend, Ledger(self._check_time), measure)
        self._answers = Answers(members.count, members.n, members.m, home_of(members.origin, backend))
        self._deadline = time.perf_counter() + (math.inf if options.time_limit is None else options.time_limit)
        self._memory_limit = memory_limit
        self._is_watched = options.verbose or options.callback is not None
        self._interrupted = threading.Event()

    def run(self) -> Answers:
        try:
            rows = self._bound_rows()
            self._one_by_one(self._with_rows_as_bounds(rows) if rows else self._together())
        except Stopped as stop:
            self._answers.abandon_the_rest(stop.status)
        except KeyboardInterrupt as interrupt:
            absorb(interrupt)
            self._answers.abandon_the_rest(Status.INTERRUPTED)
        return self._answers

    def _together(self) -> Vector:
        """The members that are left over."""
        return self._all_chunks() if suits_chunks(self._members, self._context) else self._sparse_members()

    def _bound_rows(self) -> BoundRows | None:
        members = self._members
        may_fold = "A" in members.shared and members.origin.gpu is None
        if may_fold and may_have_bound_rows(members.first, self._options):
            return BoundRows.of(members.first._A, self._options)
        return None

    def _with_rows_as_bounds(self, rows: BoundRows) -> Vector:
        """The same, for the folded members. Half of the memory goes to the copies that this makes."""
        members, memory = self._members, self._memory_limit / 2
        most = max(1, int(memory / (_FOLDING_BYTES * (members.n + members.m))))
        left = []
        for first in range(0, members.count, most):
            span = range(first, min(first + most, members.count))
            folded = FoldedMembers(members, span, rows)
            if folded.members is None:
                left.append(np.array(span))
                continue
            part = _Batch(folded.members, self._options, memory, self._advance, self._backend)
            part._deadline = self._deadline
            try:
                left.append(first + part._together())
            finally:
                folded.restore(part._answers)
                self._answers.keep_part(first, part._answers)
        return np.concatenate(left)

    def _check_time(self) -> None:
        if self._interrupted.is_set():
            raise Stopped(Status.INTERRUPTED)
        if time.perf_counter() >= self._deadline:
            raise Stopped(Status.TIME_LIMIT)

    def _all_chunks(self) -> Vector:
        """The members that are left over. BLAS gets one thread, since more would change its rounding."""
        with blas_threads(1):
            chunks = DenseChunks(self._members, self._context, self._memory_limit, self._answers, self._advance)
            threads = min(self._options.threads or available_cores(), chunks.most_at_once, len(chunks.spans))
            if threads == 1:
                return self._gather(chunks.spans, map(chunks.solve, chunks.spans))
            with ThreadPoolExecutor(threads) as pool:
                try:
                    return self._gather(chunks.spans, pool.map(chunks.solve, chunks.spans))
                finally:
                    self._interrupted.set()  # so that, after an exception, the chunks still waiting end at once
                    pool.shutdown()
                    self._interrupted.clear()

    def _gather(self, spans: list[range], leftovers: Iterable[Vector]) -> Vector:
        """As each chunk ends, show its solved members to whoever watches."""
        left = []
        for span, unsolved in zip(spans, leftovers, strict=True):
            left.append(unsolved)
            if self._is_watched:
                self._show(np.setdiff1d(span, unsolved))
        return np.concatenate(left)

    def _show(self, solved: Vector) -> None:
        untimed = dataclasses.replace(self._options, time_limit=None)
        for k in solved.tolist():
            steps = int(self._answers.iterations[k])
            monitor = Monitor(untimed)
            monitor.begin(self._answers.method[k])
            monitor.count(steps)
            monitor.show(self._answers.estimate(k), 0.0, steps)

    def _sparse_members(self) -> Vector:
        """The members that are left over."""
        options, places = self._options, np.arange(self._members.count)
        if options.method not in ("auto", "interior_point") or not asks_for_nothing_special(options):
            return places

        def done(solved: Vector) -> None:
            self._advance(solved.size)
            if self._is_watched:
                self._show(solved)

        return solve_together(self._members, places, self._context, self._memory_limit, self._answers, done)

    def _one_by_one(self, places: Vector) -> None:
        """Large, non-convex and troubled members. They share scaling, analysis and any dense kernel."""
        members, carryover = self._members, Carryover()
        device = "cpu" if self._backend.device == "cpu" else self._options.device or f"cuda:{members.origin.gpu}"
        for k in places.tolist():
            self._check_time()
            if members.own_matrices:
                carryover.forget_matrices()
            carryover.last = None
            remaining = max(self._deadline - time.perf_counter(), 0.0) if self._deadline < math.inf else None
            start = (members.shared | members.data(k))["start"]
            options = dataclasses.replace(self._options, time_limit=remaining, start=start, device=device)
            result = solve_problem(members.problem(k), options, carryover=carryover)
            self._answers.keep_result(k, result)
            self._advance(1)
            if result.status is Status.INTERRUPTED and not (options.callback or options.just_feasible):
                raise Stopped(Status.INTERRUPTED)
