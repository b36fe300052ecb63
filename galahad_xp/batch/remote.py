"""Spread a batch over the workers of a Dask client or of any `concurrent.futures` executor."""

from __future__ import annotations

import concurrent.futures
import contextlib
import dataclasses
import queue
import time
import uuid
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from ..backends import select_backend
from ..backends.host.threads import available_cores
from ..model.arrays import Origin, to_host
from ..model.options import Options
from ..model.result import Status
from .answers import Answers
from .local import home_of, solve_here
from .members import Members

_PARTS_PER_WORKER = 4
# A part is sent this many times before the loss of its workers is an error.
_ATTEMPTS = 4
# A worker remembers the shared data of this many batches.
_REMEMBERED = 2
_known: dict[str, dict[str, Any]] = {}


class _Task(NamedTuple):
    key: str
    offset: int
    own: dict[str, Any]
    options: Options
    memory_limit: float


def _solve_part(task: _Task, shared: list[dict[str, Any]] | None) -> Answers | None:
    """This runs on a worker. None asks for the shared data, which it has not had yet."""
    if shared is not None:
        _known[task.key] = shared[0]
        for key in list(_known)[:-_REMEMBERED]:
            _known.pop(key, None)
    if (data := _known.get(task.key, shared and shared[0])) is None:
        return None
    return solve_here(Members(data, task.own, Origin(), task.offset), task.options, task.memory_limit, lambda _: None)  # type: ignore[arg-type]


def solve_elsewhere(
    executor: Any,
    members: Members,
    options: Options,
    memory_limit: float,
    part_size: int | None,
    advance: Callable[[int], None],
) -> Answers:
    if not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a Dask client or a concurrent.futures executor, not {executor!r}")
    is_dask = hasattr(executor, "scatter")
    workers = max(
        1, sum(executor.nthreads().values()) if is_dask else getattr(executor, "_max_workers", available_cores())
    )
    size = part_size or -(-members.count // (_PARTS_PER_WORKER * workers))
    home = home_of(members.origin, select_backend(None, members.origin))
    device = options.device or ("cpu" if members.origin.gpu is None else "cuda")
    options = dataclasses.replace(options, threads=options.threads or 1, device=device)
    shared, key = [{name: to_host(value) for name, value in members.shared.items()}], uuid.uuid4().hex
    # Only as many parts are out as there are workers, so one that asks for the shared data is the one free to get it.
    waiting = deque((start, start < workers * size, 1) for start in range(0, members.count, size))
    running: dict[Any, tuple[int, int]] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    deadline = None if options.time_limit is None else time.perf_counter() + options.time_limit
    with home.activated():
        answers = Answers(members.count, members.n, members.m, home)
        try:
            while waiting or running:
                while waiting and len(running) < workers:
                    start, with_data, attempt = waiting.popleft()
                    remaining = None if deadline is None else max(deadline - time.perf_counter(), 0.0)
                    timed = dataclasses.replace(options, time_limit=remaining)
                    task = _Task(key, start, members.part(start, min(start + size, members.count)), timed, memory_limit)
                    future = _submit(executor, is_dask, task, shared if with_data else None)
                    running[future] = start, attempt
                    future.add_done_callback(finished.put)
                future = finished.get()
                start, attempt = running.pop(future)
                try:
                    part = future.result()
                except Exception as error:
                    if attempt == _ATTEMPTS or not (is_dask and _is_loss(error)):
                        raise
                    waiting.appendleft((start, True, attempt + 1))
                    continue
                if part is None:
                    waiting.appendleft((start, True, attempt))
                else:
                    answers.keep_part(start, part)
                    advance(part.status.size)
        except KeyboardInterrupt:
            answers.abandon_the_rest(Status.INTERRUPTED)
        finally:
            for future in running:
                with contextlib.suppress(Exception):
                    future.cancel()
    return answers


def _submit(executor: Any, is_dask: bool, task: _Task, shared: Any) -> Any:
    if not is_dask:
        return executor.submit(_solve_part, task, shared)
    # Scattered data goes straight to a worker, where the scheduler would pick a large argument apart.
    return executor.submit(_unboxed, executor.scatter(_Box(task, shared), hash=False), pure=False)


@dataclasses.dataclass
class _Box:
    task: _Task
    shared: Any


def _unboxed(box: _Box) -> Answers | None:
    return _solve_part(box.task, box.shared)


def _is_loss(error: Exception) -> bool:
    return isinstance(error, concurrent.futures.CancelledError) or type(error).__name__ == "KilledWorker"
