"""What Ctrl-C does. A solve ends as `interrupted`, unless that would pass for an answer or the user insists."""

from __future__ import annotations

import contextlib
import contextvars
import math
import time
import warnings
from collections.abc import Iterator

# A second Ctrl-C within this many seconds is meant for the program.
_INSISTENT = 2.0
_must_raise = contextvars.ContextVar("must_raise", default=False)
_last = -math.inf


@contextlib.contextmanager
def raising_on_ctrl_c() -> Iterator[None]:
    """For another library's convention, which has no such status. It is also a decorator."""
    token = _must_raise.set(True)
    try:
        yield
    finally:
        _must_raise.reset(token)


def absorb(interrupt: KeyboardInterrupt) -> None:
    """Raise it again, or warn that it has ended only the solve."""
    global _last
    now = time.monotonic()
    if _must_raise.get() or now - _last < _INSISTENT:
        raise interrupt
    _last = now
    advice = f"Press it again within {_INSISTENT:g} s to stop the program"
    warnings.warn(f"Ctrl-C has stopped this solve, whose status is interrupted. {advice}.", RuntimeWarning, 2)
