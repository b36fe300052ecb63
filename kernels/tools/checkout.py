"""Find the extension module that matches a checkout's sources. `galahad_xp._native` loads this file on its own.

A module's folder is named by the content of its sources. So one that exists is current, whatever the files' times
are, and finding it takes no lock and writes nothing.
"""

from __future__ import annotations

import hashlib
import os
import platform
import subprocess
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path

from numpy._core._multiarray_umath import __cpu_features__

ROOT = Path(__file__).parents[2]
BUILT = ROOT / "build" / "native" / f"{sys.platform}-{platform.machine()}"
MODULE = "kernels.pyd" if sys.platform == "win32" else "kernels.abi3.so"

# A variant is one instruction set, with or without the sanitizers, or else all of them, as in a wheel.
PORTABLE, SANITIZED = "portable", "-sanitized"
# From the lowest up, as in host/module.cpp, with NumPy's names for what each adds.
_FEATURES = {"baseline": [], "avx2": ["AVX2", "FMA3"]}


def _sources_under(folder: str) -> Iterator[tuple[str, bytes]]:
    for entry in os.scandir(f"{ROOT}/{folder}"):
        if entry.name.startswith((".", "__pycache__")):
            continue
        if entry.name.endswith((".py", ".cpp", ".hpp", ".json")):
            with open(entry.path, "rb", buffering=0) as file:
                yield f"{folder}/{entry.name}", file.read()
        elif entry.is_dir():
            yield from _sources_under(f"{folder}/{entry.name}")


def read_sources() -> dict[str, bytes]:
    """By their paths from the root. Any of the package's modules may hold a formula, or a constant that one uses."""
    return dict([*_sources_under("galahad_xp"), *_sources_under("kernels")])


def module_path(sources: dict[str, bytes], variant: str) -> Path:
    # A checksum is several times quicker than a hash, and misses one edit in four billion.
    checksums = sorted((name, len(content), zlib.crc32(content)) for name, content in sources.items())
    digest = hashlib.sha256(repr(checksums).encode())
    return BUILT / variant / f"module-{digest.hexdigest()[:16]}" / MODULE


def wanted_variant() -> str:
    best = "baseline"
    for level, features in _FEATURES.items():
        if best == os.environ.get("GALAHAD_XP_INSTRUCTIONS") or not all(map(__cpu_features__.get, features)):
            break
        best = level
    return best + SANITIZED if os.environ.get("GALAHAD_XP_SANITIZE") else best


def current_module() -> Path:
    variant = wanted_variant()
    acceptable = [variant] if variant.endswith(SANITIZED) else [variant, PORTABLE]
    while True:  # a file may change during a build
        sources = read_sources()
        for module in (module_path(sources, one) for one in acceptable):
            if module.exists():
                return module
        _rebuild(variant)


def _rebuild(variant: str) -> None:
    print(f"galahad_xp: bringing the compiled kernels of {ROOT} up to date", file=sys.stderr, flush=True)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), *filter(None, sys.path)])}
    if variant.endswith(SANITIZED):
        environment.pop("LD_PRELOAD", None)  # the compiler itself is not to be checked
    command = [sys.executable, "-m", "kernels.tools.update", variant]
    built = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, errors="replace")
    if built.returncode:
        raise ImportError(f"the kernels of this checkout could not be built.\n{built.stderr.rstrip()}")
