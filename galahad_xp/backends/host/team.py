"""The threads that a solve's own kernels share, and its hold on a kernel that runs for long."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar

from ..._native import kernels
from .threads import usable_threads

_deadline = ContextVar("deadline", default=math.inf)


@contextlib.contextmanager
def team(pulse: Callable[[str, float], None], deadline: float) -> Iterator[None]:
    """A long kernel calls pulse(stage, share done) now and then, and ends if that raises."""
    handle = kernels.begin_team(usable_threads, pulse)
    token = _deadline.set(deadline)
    try:
        yield
    finally:
        kernels.end_team(handle)
        _deadline.reset(token)


def seconds_left() -> float:
    """For work in another library, which cannot be stopped once it has begun."""
    return _deadline.get() - time.perf_counter()
