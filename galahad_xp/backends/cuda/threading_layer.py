"""The library that lets cuDSS plan on several host cores."""

from __future__ import annotations

import ctypes
import functools
import importlib.util
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

_NAMES = ("libcudss_mtlayer_gomp.so*", "cudss_mtlayer_vcomp*.dll")


class ThreadingLayer(NamedTuple):
    path: str | None
    problem: str = ""  # why there is none


def _candidates() -> Iterator[Path]:
    """The user's choice, then where a wheel puts it, then where conda does."""
    if chosen := os.environ.get("CUDSS_THREADING_LIB"):
        yield Path(chosen)
    package = importlib.util.find_spec("nvidia")
    wheels = [Path(folder) for folder in (package and package.submodule_search_locations) or ()]
    folders = [folder for wheel in wheels for part in ("*/lib", "*/bin") for folder in wheel.glob(part)]
    for folder in [*folders, Path(sys.prefix, "lib"), Path(sys.prefix, "Library", "bin")]:
        for name in _NAMES:
            yield from folder.glob(name)


@functools.cache
def threading_layer() -> ThreadingLayer:
    """It is loaded here for good. cuDSS would unload it with each handle, under OpenMP's threads, which then crash.

    One that cannot be loaded, as where the system has no libgomp, would make cuDSS fail, so it is not passed on.
    """
    problem = "it was not found"
    for path in _candidates():
        try:
            ctypes.CDLL(str(path))
        except OSError as error:
            problem = str(error)
        else:
            return ThreadingLayer(str(path))
    return ThreadingLayer(None, problem)
