"""Bring a checkout's extension module up to date: `python -m kernels.tools.update VARIANT`."""

from __future__ import annotations

import contextlib
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from .build import build
from .checkout import BUILT, module_path, read_sources
from .compilers import BuildError, find_compiler


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system frees the lock when the file is closed, even if the process is killed."""
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("a") as file:
        if sys.platform == "win32":
            import msvcrt

            while True:
                with contextlib.suppress(OSError):  # each try gives up after ten seconds
                    msvcrt.locking(file.fileno(), msvcrt.LK_LOCK, 1)
                    break
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX)
        yield


def _publish(made: Path, module: Path) -> None:
    for outdated in module.parents[1].glob("module-*"):
        shutil.rmtree(outdated, ignore_errors=True)  # Windows keeps one that is loaded
    module.parent.mkdir(exist_ok=True)
    made.replace(module)


def update(variant: str, *, strict: bool) -> None:
    folder = BUILT / variant
    with _locked(folder):
        sources = read_sources()
        module = module_path(sources, variant)
        if not module.exists():  # another process may have built it while this one waited
            _publish(build(sources, variant, find_compiler(), folder, strict=strict), module)


def adopt(made: Path, sources: dict[str, bytes], variant: str) -> None:
    """Give the checkout a copy of a module that was built elsewhere from these sources."""
    folder = BUILT / variant
    with _locked(folder):
        _publish(Path(shutil.copy(made, folder)), module_path(sources, variant))


if __name__ == "__main__":
    try:
        update(sys.argv[1], strict=True)
    except (BuildError, OSError) as error:
        sys.exit(str(error))
