"""Cap the threads of BLAS. The cap is the whole process's, so solves that overlap share the lowest."""

from __future__ import annotations

import contextlib
import functools
import math
import os
import threading
import warnings
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from threadpoolctl import LibController

# BLAS does not split work on matrices up to the first order. Up to the second it does, but waking its threads takes
# longer than the work.
_TOO_SMALL_TO_WAKE, _TOO_SMALL_TO_GAIN = 60, 800

_NO_WISH = contextlib.nullcontext()
_LOCK = threading.Lock()
_wishes: list[_Wish] = []
_original: list[int] = []


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _libraries() -> list[LibController]:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


def usable_threads() -> int:
    """As many as BLAS has just now, so that our kernels heed every cap that it does, such as OMP_NUM_THREADS."""
    return int(min(available_cores(), _cap(), *(library.num_threads for library in _libraries())))


class _Wish:
    """For as long as it is entered, BLAS has at most so many threads. A weak wish gives way to any other."""

    def __init__(self, most: float, *, weak: bool = False) -> None:
        self.most = most
        self.weak = weak

    def __enter__(self) -> None:
        with _LOCK:
            before = _cap()
            _wishes.append(self)
            _move_cap(before)

    def __exit__(self, *_: object) -> None:
        with _LOCK:
            before = _cap()
            _wishes.remove(self)
            _move_cap(before)


def _cap() -> float:
    return min([wish.most for wish in _wishes if not wish.weak] or [wish.most for wish in _wishes] or [math.inf])


def _move_cap(before: float) -> None:
    cap = _cap()
    if cap == before:
        return
    if before == math.inf:
        _original[:] = [library.num_threads for library in _libraries()]
    for library, original in zip(_libraries(), _original, strict=True):
        if original > 1:
            library.set_num_threads(min(original, cap))


def blas_threads(most: int | None, size: float = math.inf) -> contextlib.AbstractContextManager[None]:
    """For work on a problem with this many terms, under the user's cap."""
    if most is not None and (most == 1 or size > _TOO_SMALL_TO_GAIN):
        return _Wish(most)
    if size <= _TOO_SMALL_TO_WAKE:
        return _NO_WISH
    return _Wish(1, weak=most is None) if size <= _TOO_SMALL_TO_GAIN else _Wish(math.inf)


def warn_if_beyond_control(most: int | None) -> None:
    """For a cap of the user's."""
    if most is not None and most < available_cores() and not _libraries():
        advice = "For Apple's Accelerate, set VECLIB_MAXIMUM_THREADS before Python starts"
        warnings.warn(f"threads cannot cap this BLAS. {advice}.", RuntimeWarning, stacklevel=1)


def is_small_work(size: float) -> bool:
    return size <= _TOO_SMALL_TO_GAIN
