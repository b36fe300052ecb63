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
