"""Solve a batch in this process: chunks through the dense kernel, then the batched method, then one by one."""

from __future__ import annotations

import dataclasses
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from ..backends import select_backend
from ..backends.base import Backend
from ..backends.host.threads import available_cores, blas_threads
from ..backends.stacks import members_of
from ..driver import small
from ..driver.carryover import Carryover
from ..driver.monitor import Stopped
from ..driver.single import solve_problem
from ..model.arrays import Origin
from ..model.ledger import Ledger
from ..model.operator import Operator
from ..model.options import Options
from ..model.result import Status
from ..model.types import Vector
from .answers import Answers
from .general import solve_convex
from .members import Chunk, Members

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
        self._members, self._options, self._advance, self._backend = members, options, advance, backend
        self._answers = Answers(members.count, members.n, members.m, home_of(members.origin, backend))
        self._deadline = time.perf_counter() + (math.inf if options.time_limit is None else options.time_limit)
        self._interrupted = threading.Event()
        untimed = dataclasses.replace(options, time_limit=None)
        fits = small.fits(members.n, members.m) and not isinstance(members.first._H, Operator)
        self._by_kernel = fits and small.is_plain(untimed)
        self._batched = fits and options.method in ("auto", "interior_point")
        self._batched &= small.is_plain(dataclasses.replace(untimed, method="auto", max_iter=None))
        self._threads = (options.threads or available_cores()) if self._batched and backend.device == "cpu" else 1
        self._memory = min(memory_limit / self._threads, _CPU_CHUNK if backend.device == "cpu" else math.inf)

    def run(self) -> Answers:
        try:
            left = self._all_chunks() if self._batched else np.arange(self._members.count)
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
        self._shared, self._family = members.shared_on(backend), None
        if "H" in self._shared and "A" in self._shared and self._by_kernel:
            self._family = small.Family(backend, self._shared["H"], self._shared["A"], reused=True)
            self._by_kernel = self._family.may_be_definite
        size = self._chunk_size(_VECTORS, _COPIES, self._family is None)
        if self._threads > 1:
            size = min(size, max(_LEAST_MEMBERS, -(-members.count // (_CHUNKS_PER_THREAD * self._threads))))
        spans = [(start, min(start + size, members.count)) for start in range(0, members.count, size)]
        if self._threads == 1 or len(spans) == 1:
            with blas_threads(self._options.threads):
                return np.concatenate([self._chunk(span) for span in spans])
        with blas_threads(1), ThreadPoolExecutor(self._threads) as pool:
            try:
                return np.concatenate(list(pool.map(self._chunk, spans)))
            finally:
                self._interrupted.set()  # so that, after an exception, the chunks still waiting end at once
                pool.shutdown()
                self._interrupted.clear()

    def _chunk(self, span: tuple[int, int]) -> Vector:
        self._check_time()
        backend, places = self._backend, np.arange(*span)
        with np.errstate(all="ignore"):
            chunk, left = self._members.chunk(*span, backend, self._shared), np.arange(places.size)
            if self._by_kernel:
                family = self._family or small.Family(backend, chunk.H, chunk.A, reused=False)
                left = left[~self._keep(places, chunk, family.solve(*chunk[2:5], self._options), small.DENSE_METHOD)]
            size, unsolved = self._chunk_size(_GENERAL_VECTORS, _GENERAL_COPIES, True), [left[:0]]
            for some in (left[start : start + size] for start in range(0, left.size, size)):
                part = members_of(backend.xp, chunk._replace(f=chunk.f[:, None]), backend.upload(some))
                found = solve_convex(backend, part, self._options, Ledger(self._check_time))
                unsolved.append(some[~self._keep(places[some], part._replace(f=part.f[:, 0]), found, "interior_point")])
        return places[np.concatenate(unsolved)]

    def _keep(self, places: Vector, chunk: Chunk, found: tuple[Any, Any, Any], method: str) -> Vector:
        checked, multipliers, steps = found
        passed = self._answers.keep_checked(places, self._backend, checked, multipliers, chunk.f, steps, method)
        self._advance(int(passed.sum()))
        return passed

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
            result = solve_problem(members.problem(k), options, carryover)
            self._answers.keep_result(k, result)
            self._advance(1)
            if result.status is Status.INTERRUPTED and not (options.callback or options.just_feasible):
                raise KeyboardInterrupt
