"""Refuse an allocation that would get the process killed."""

from __future__ import annotations

import contextlib
import ctypes
import math
import os
from collections.abc import Callable
from pathlib import Path

# Smaller requests are not worth the system calls.
_ALWAYS_FITS = 1 << 26
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class DefaultLimit(int):
    """Bytes that suit the host. Its type tells it from a limit of the caller's, which also holds on a GPU."""


def available_memory() -> float:
    """The bytes that this process can still use, or infinity where the system does not say."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(OSError, IndexError, ValueError):
        limits.append(1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]))
    with contextlib.suppress(AttributeError, OSError):
        limits.append(_free_on_windows())
    for path in _CGROUP_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            resident = int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
            limits.append(int(Path(path).read_text()) - resident)
    return min(limits)


def _free_on_windows() -> int:
    status = (ctypes.c_uint64 * 8)(64)  # a MEMORYSTATUSEX, which starts with its length
    if not ctypes.windll.kernel32.GlobalMemoryStatusEx(status):  # type: ignore[attr-defined]
        raise OSError
    return status[2]


def require_memory(
    size: float,
    purpose: str,
    advice: str = "Use a machine with more memory",
    available: Callable[[], float] | None = None,
) -> None:
    """`available` tells of other memory than the host's."""
    if size > _ALWAYS_FITS and size > (free := (available or available_memory)()):
        raise MemoryError(f"{purpose} needs {size / 1e9:.3g} GB, but {free / 1e9:.3g} GB is free. {advice}.")
