"""Cap the threads of BLAS. The cap is the whole process's, so solves that overlap share the lowest."""

from __future__ import annotations

import contextlib
import functools
import os
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from threadpoolctl import LibController

# BLAS does not split work on matrices up to the first order. Up to the second it does, but waking its threads takes
# longer than the work.
_TOO_SMALL_TO_WAKE, _TOO_SMALL_TO_GAIN = 60, 800

_UNCAPPED = contextlib.nullcontext()
_LOCK = threading.Lock()
_caps: list[int] = []
_original: list[int] = []


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _libraries() -> list[LibController]:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


def _apply() -> None:
    for library, original in zip(_libraries(), _original, strict=True):
        library.set_num_threads(min([original, *_caps]))


def threads_for(size: int, most: int | None) -> int | None:
    """The cap for a problem with this many terms, given the user's."""
    return 1 if _TOO_SMALL_TO_WAKE < size <= _TOO_SMALL_TO_GAIN else most


def blas_threads(most: int | None) -> contextlib.AbstractContextManager[None]:
    return _UNCAPPED if most is None else _capped(most)


@contextlib.contextmanager
def _capped(most: int) -> Iterator[None]:
    with _LOCK:
        if not _caps:
            _original[:] = [library.num_threads for library in _libraries()]
        _caps.append(most)
        _apply()
    try:
        yield
    finally:
        with _LOCK:
            _caps.remove(most)
            _apply()
