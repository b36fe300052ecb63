"""Spread a batch over the workers of a Dask client or of any `concurrent.futures` executor."""

from __future__ import annotations

import concurrent.futures
import contextlib
import dataclasses
import os
import queue
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from ..backends import select_backend
from ..backends.cuda.libraries import AFTER_A_FORK, count_devices, load_libraries
from ..backends.host.threads import available_cores
from ..model.arrays import Origin, to_host
from ..model.interrupts import absorb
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
_worker = threading.local()
_VISIBLE_CARDS = "CUDA_VISIBLE_DEVICES"


class _Task(NamedTuple):
    key: str
    offset: int
    own: dict[str, Any]
    options: Options
    memory_limit: float
    slot: int  # no two parts that are out at once have the same
    visible_cards: str | None  # to the caller


def _solve_part(task: _Task, shared: list[dict[str, Any]] | None) -> Answers | None:
    """This runs on a worker. None asks for the shared data, which it has not had yet."""
    if shared is not None:
        _known[task.key] = shared[0]
        for key in list(_known)[:-_REMEMBERED]:
            _known.pop(key, None)
    if (data := _known.get(task.key, shared and shared[0])) is None:
        return None
    members = Members(data, task.own, Origin(), task.offset)  # type: ignore[arg-type]
    return solve_here(members, _on_a_card(task), task.memory_limit, lambda _: None)


def _on_a_card(task: _Task) -> Options:
    """Workers spread over the cards, each keeping its first, unless the cluster has given them their own."""
    if task.options.device != "cuda" or os.environ.get(_VISIBLE_CARDS) != task.visible_cards:
        return task.options
    slot = vars(_worker).setdefault("slot", task.slot)
    return dataclasses.replace(task.options, device=f"cuda:{slot % count_devices(load_libraries().cupy)}")


def _count_workers(executor: Any, is_dask: bool) -> int:
    """A Dask cluster may have none yet, and may grow."""
    return sum(executor.nthreads().values()) if is_dask else getattr(executor, "_max_workers", available_cores())


def _refuse_to_fork(executor: Any) -> None:
    """For a caller that has started CUDA."""
    context = getattr(executor, "_mp_context", None)
    if context and context.get_start_method() == "fork" and not getattr(executor, "_processes", None):
        raise ValueError(f"the data are on a GPU, and this pool would fork its workers. {AFTER_A_FORK}")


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
    workers = _count_workers(executor, is_dask)
    size = part_size or -(-members.count // (_PARTS_PER_WORKER * (workers or available_cores())))
    home = home_of(members.origin, select_backend(None, members.origin))
    device = options.device or ("cpu" if members.origin.gpu is None else "cuda")
    if device != "cpu" and members.origin.gpu is not None:
        _refuse_to_fork(executor)
    options = dataclasses.replace(options, threads=options.threads or 1, device=device)
    shared, key = [{name: to_host(value) for name, value in members.shared.items()}], uuid.uuid4().hex
    # Only as many parts are out as there are workers, so one that asks for the shared data is the one free to get it.
    waiting = deque((start, start < max(workers, 1) * size, 1) for start in range(0, members.count, size))
    running: dict[Any, tuple[int, int, int]] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    deadline = None if options.time_limit is None else time.perf_counter() + options.time_limit
    with home.activated():
        answers = Answers(members.count, members.n, members.m, home)
        try:
            while waiting or running:
                while waiting and len(running) < max(workers, 1):
                    start, with_data, attempt = waiting.popleft()
                    remaining = None if deadline is None else max(deadline - time.perf_counter(), 0.0)
                    timed = dataclasses.replace(options, time_limit=remaining)
                    slot = min(set(range(len(running) + 1)) - {taken for _, _, taken in running.values()})
                    own = members.part(start, min(start + size, members.count))
                    task = _Task(key, start, own, timed, memory_limit, slot, os.environ.get(_VISIBLE_CARDS))
                    future = _submit(executor, is_dask, task, shared if with_data else None)
                    running[future] = start, attempt, slot
                    future.add_done_callback(finished.put)
                future = finished.get()
                start, attempt, _ = running.pop(future)
                workers = _count_workers(executor, is_dask)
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
        except KeyboardInterrupt as interrupt:
            absorb(interrupt)
            answers.abandon_the_rest(Status.INTERRUPTED)
        finally:
            for future in running:
                with contextlib.suppress(Exception):
                    future.cancel()
    return answers


def _submit(executor: Any, is_dask: bool, task: _Task, shared: Any) -> Any:
    if not is_dask:
        return executor.submit(_solve_part, task, shared)
    # Scattered data stays out of the task graph, which the scheduler would search. It needs a worker to go to, though,
    # and an adaptive cluster starts one only for a task.
    box = _Box(task, shared)
    return executor.submit(_unboxed, executor.scatter(box, hash=False) if executor.nthreads() else box, pure=False)


@dataclasses.dataclass
class _Box:
    task: _Task
    shared: Any


def _unboxed(box: _Box) -> Answers | None:
    return _solve_part(box.task, box.shared)


def _is_loss(error: Exception) -> bool:
    return isinstance(error, concurrent.futures.CancelledError) or type(error).__name__ == "KilledWorker"
