"""Compile the host's kernels into one extension module: `python -m kernels.tools.build` does so for a checkout."""

from __future__ import annotations

import hashlib
import json
import os
import platform
import re
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

ROOT = Path(__file__).parents[2]
_SOURCES = ROOT / "kernels" / "host"

# No product is fused with a sum, since the error-free sums rely on each being rounded.
_FLAGS = ["-std=c++17", "-O3", "-fPIC", "-fvisibility=hidden", "-fno-math-errno", "-ffp-contract=off"]
_FLAGS += ["-DPy_LIMITED_API=0x030B0000", "-Wall", "-Wextra", "-Werror"]
_AVX2 = ["-mavx2", "-mfma"]
# From the lowest up, as in module.cpp.
_LEVELS = {"baseline": [], "avx2": _AVX2, "avx512": [*_AVX2, "-mavx512f", "-mavx512dq", "-mavx512vl"]}


class _Unit(NamedTuple):
    """One source, to be compiled for one instruction set."""

    path: Path
    level: str

    @property
    def table(self) -> str:
        return f"{self.path.stem}_{self.level}"


def _with_headers(path: Path, folders: list[Path]) -> str:
    """A source's text, followed by that of the headers of ours which it includes."""
    text = path.read_text(encoding="utf-8")
    for name in re.findall(r'#include "(.+?)"', text):
        header = next(folder / name for folder in (path.parent, *folders) if (folder / name).exists())
        text += _with_headers(header, folders)
    return text


def _generated_sources(folder: Path) -> list[Path]:
    command = [sys.executable, "-m", "kernels.tools.write_formulas"]
    sources = json.loads(subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout)
    for name, text in sources.items():
        (folder / f"{name}.cpp").write_text(text, encoding="utf-8")
    return [folder / f"{name}.cpp" for name in sources]


def _tables(units: list[_Unit]) -> str:
    declarations = "".join(f"extern const gx::Export {unit.table}[];\n" for unit in units)
    entries = "".join(f"    {{{unit.level}, {unit.table}}},\n" for unit in units)
    return f"{declarations}static constexpr Table TABLES[] = {{\n{entries}}};\n"


def _compiled(unit: _Unit, folder: Path) -> Path:
    """An object file is named by all that went into it, so one that exists is current."""
    command = ["c++", *_FLAGS, *_LEVELS[unit.level], f"-DGX_TABLE={unit.table}"]
    command += ["-isystem", sysconfig.get_path("include"), "-isystem", np.get_include()]
    digest = hashlib.sha256(repr((command, _with_headers(unit.path, [_SOURCES, folder]))).encode()).hexdigest()
    target = folder / f"{unit.table}-{digest[:16]}.o"
    if not target.exists():
        for outdated in folder.glob(f"{unit.table}-*.o"):
            outdated.unlink()
        subprocess.run(
            [*command, f"-I{_SOURCES}", f"-I{folder}", "-c", unit.path, "-o", target.with_suffix(".part")], check=True
        )
        target.with_suffix(".part").replace(target)
    return target


def build(folder: Path, target: Path) -> None:
    """`folder` keeps the generated sources and the object files."""
    folder.mkdir(parents=True, exist_ok=True)
    main = _SOURCES / "module.cpp"
    paths = [path for path in sorted(_SOURCES.rglob("*.cpp")) if path != main] + _generated_sources(folder)
    vectorised = [path for path in paths if 'lanes.hpp"' in _with_headers(path, [_SOURCES])]
    levels = list(_LEVELS) if platform.machine() == "x86_64" else ["baseline"]
    # Lower levels are linked first, so that their copy of an inline function is the one that all of them share.
    units = [_Unit(path, level) for level in levels for path in (paths if level == "baseline" else vectorised)]
    (folder / "tables.inc").write_text(_tables(units), encoding="utf-8")
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        objects = list(pool.map(lambda unit: _compiled(unit, folder), [_Unit(main, "baseline"), *units]))
    record = folder / "linked"
    if not (target.exists() and record.exists() and record.read_text() == repr(objects)):
        subprocess.run(["c++", "-shared", *objects, "-o", folder / "kernels.part"], check=True)
        (folder / "kernels.part").replace(target)
        record.write_text(repr(objects))


if __name__ == "__main__":
    build(ROOT / "build" / "native", ROOT / "galahad_xp" / "_native" / "kernels.abi3.so")
