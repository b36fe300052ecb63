"""Solve a batch in this process: chunks through the dense kernel, then the batched method, then one by one."""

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
from ..methods.dual_active_set import fits
from ..model.arrays import Origin
from ..model.ledger import Ledger
from ..model.operator import Operator
from ..model.options import Options
from ..model.result import Status
from ..model.types import Array, Vector
from ..verify.measure import measure
from .answers import Answers
from .chunks import Solved, by_interior_point, by_the_kernel
from .members import Members
from .sparse import solve_together

# A chunk takes about this many vectors for each member, and this many copies of any matrix that is its own.
_VECTORS, _COPIES = 24, 3
_GENERAL_VECTORS, _GENERAL_COPIES = 120, 7
# On the CPU a chunk of this many bytes stays near the cache, and still pays for its Python.
_CPU_CHUNK = 2**24
# A thread gets at least this many chunks to balance the load, if that leaves them this many members.
_CHUNKS_PER_THREAD, _LEAST_MEMBERS = 4, 64


def home_of(origin: Origin, backend: Backend) -> Backend:
    return backend if origin.gpu is not None and origin.gpu == backend.gpu else select_backend("cpu", origin)


def solve_here(members: Members, options: Options, memory_limit: float, advance: Callable[[int], None]) -> Answers:
    backend = select_backend(options.device, members.origin)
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
        self._gram: Array | None = None

        small = fits(members.n, members.m) and not isinstance(members.first._H, Operator)
        in_chunks = small and asks_for_nothing_special(options)
        self._by_kernel = in_chunks and options.method in ("auto", "dual_active_set")
        self._by_interior_point = in_chunks and options.method in ("auto", "interior_point")
        self._in_chunks = self._by_kernel or self._by_interior_point
        on_cpu = backend.device == "cpu"
        self._threads = (options.threads or available_cores()) if self._in_chunks and on_cpu else 1
        self._memory = min(memory_limit / self._threads, _CPU_CHUNK if on_cpu else math.inf)

    def run(self) -> Answers:
        try:
            left = self._all_chunks() if self._in_chunks else self._sparse_members()
            self._one_by_one(left)
        except Stopped as stop:
            self._answers.abandon_the_rest(stop.status)
        except KeyboardInterrupt:
            self._answers.abandon_the_rest(Status.INTERRUPTED)
        return self._answers

    def _check_time(self) -> None:
        if self._interrupted.is_set():
            raise Stopped(Status.INTERRUPTED)
        if time.perf_counter() >= self._deadline:
            raise Stopped(Status.TIME_LIMIT)

    def _chunk_size(self, vectors: int, copies: int, matrices: bool) -> int:
        n, size = self._members.n, self._members.n + self._members.m
        return max(1, int(self._memory / (8 * size * (vectors + copies * n * matrices))))

    def _all_chunks(self) -> Vector:
        """The members that are left over."""
        members, backend = self._members, self._backend
        self._shared = members.shared_on(backend)
        if self._by_kernel and "H" in self._shared and "A" in self._shared:
            self._gram = backend.gram_of_terms(self._shared["H"][0, ...], self._shared["A"][0, ...])
            self._by_kernel = self._gram is not None
        size = self._chunk_size(_VECTORS, _COPIES, self._gram is None)
        if self._threads > 1:
            size = min(size, max(_LEAST_MEMBERS, -(-members.count // (_CHUNKS_PER_THREAD * self._threads))))
        spans = [range(start, min(start + size, members.count)) for start in range(0, members.count, size)]
        if self._threads == 1 or len(spans) == 1:
            with blas_threads(self._options.threads):
                return self._gather(spans, map(self._chunk, spans))
        with blas_threads(1), ThreadPoolExecutor(self._threads) as pool:
            try:
                return self._gather(spans, pool.map(self._chunk, spans))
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

    def _chunk(self, span: range) -> Vector:
        """Solve these members as far as chunks can, and return those that are left."""
        self._check_time()
        places = np.arange(span.start, span.stop)
        solved = np.zeros(places.size, dtype=bool)
        spent = np.zeros(places.size, dtype=np.int64)
        backend, limit = self._backend, self._options.max_iter

        def keep(found: Solved) -> None:
            """Keep the members that were proved within `max_iter`."""
            members, verdicts = found.members, found.verdicts
            spent[members] += found.iterations
            if limit is not None:
                verdicts = verdicts._replace(proved=verdicts.proved & (spent[members] <= limit))
            self._answers.keep_proved(places[members], backend, verdicts, f[members], spent[members], found.method)
            solved[members] |= verdicts.proved
            self._advance(int(verdicts.proved.sum()))

        with np.errstate(all="ignore"):
            chunk = self._members.chunk(span.start, span.stop, backend, self._shared)
            f = backend.download(chunk.f)[:, 0]
            if self._by_kernel:
                keep(by_the_kernel(chunk, self._gram, self._context))
            left = np.flatnonzero(~solved)
            size = self._chunk_size(_GENERAL_VECTORS, _GENERAL_COPIES, True)
            for start in range(0, left.size if self._by_interior_point else 0, size):
                some = left[start : start + size]
                keep(by_interior_point(chunk.subset(backend, some), self._context)._replace(members=some))
        return places[~solved]

    def _one_by_one(self, places: Vector) -> None:
        """Large, non-convex and troubled members. They share scaling and analysis, but each starts afresh."""
        members, carryover = self._members, Carryover()
        device = "cpu" if self._backend.device == "cpu" else self._options.device or f"cuda:{members.origin.gpu}"
        for k in places.tolist():
            self._check_time()
            if "H" in members.batched or "A" in members.batched:
                carryover.forget_matrices()
            carryover.last = None
            remaining = max(self._deadline - time.perf_counter(), 0.0) if self._deadline < math.inf else None
            start = (members.shared | members.data(k))["start"]
            options = dataclasses.replace(self._options, time_limit=remaining, start=start, device=device)
            result = solve_problem(members.problem(k), options, carryover=carryover)
            self._answers.keep_result(k, result)
            self._advance(1)
            if result.status is Status.INTERRUPTED and not (options.callback or options.just_feasible):
                raise KeyboardInterrupt
