"""Keep a checkout's extension module current. An installed wheel never runs this."""

from __future__ import annotations

import fcntl
import subprocess
import sys
from pathlib import Path


def _state(root: Path) -> str:
    """Any module may hold a formula, or a constant that one uses."""
    sources = [*root.glob("galahad_xp/**/*.py"), *root.glob("kernels/tools/*.py"), *root.glob("kernels/host/**/*pp")]
    sources += root.glob("galahad_xp/_native/*.so")
    return repr([(str(path), path.stat().st_mtime_ns) for path in sorted(sources)])


def build_if_stale(root: Path) -> None:
    stamp = root / "build" / "native" / "stamp"
    if stamp.exists() and stamp.read_text() == _state(root):
        return
    stamp.parent.mkdir(parents=True, exist_ok=True)
    with (stamp.parent / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if subprocess.run([sys.executable, "-m", "kernels.tools.build"], cwd=root).returncode:
            raise ImportError("the kernels of this checkout have changed, and could not be built")
        stamp.write_text(_state(root))
