"""Compile the host's kernels, the written ones and the fused formulas, into one extension module."""

from __future__ import annotations

import hashlib
import json
import os
import re
import shlex
import sys
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .checkout import MODULE, PORTABLE, SANITIZED
from .compilers import Compiler, processor, python_headers, run

_HOST = Path("kernels", "host")
_MAIN = _HOST / "module.cpp"

_LANGUAGE = ["-std=c++17", "-O3", "-fPIC", "-fvisibility=hidden", "-DPy_LIMITED_API=0x030B0000"]
# No product is fused with a sum, since the error-free sums rely on each being rounded.
_ARITHMETIC = ["-fno-fast-math", "-fno-math-errno", "-ffp-contract=off"]
_SANITIZERS = ["-O0", "-g1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
_AVX2 = ["-mavx2", "-mfma"]
_LEVELS = {"baseline": [], "avx2": _AVX2}
_LINKING = {
    "darwin": ["-undefined", "dynamic_lookup"],
    "win32": [f"-L{Path(sys.base_prefix, 'libs')}", "-lpython3"],
}


class _Unit(NamedTuple):
    """One source, to be compiled for one instruction set."""

    path: Path
    level: str

    @property
    def table(self) -> str:
        return "_".join([*self.path.relative_to(_HOST).with_suffix("").parts, self.level])


class _Job(NamedTuple):
    name: str
    arguments: list[str]
    text: str  # all of our own that the compiler will read


def _with_headers(path: Path, tree: Path) -> str:
    """A source's text, followed by that of the headers of ours which it includes."""
    found = [(tree / path).resolve()]
    for file in found:  # the list grows
        for name in re.findall(r'#\s*include\s*"(.+?)"', file.read_text(encoding="utf-8")):
            places = ((folder / name).resolve() for folder in (file.parent, tree / _HOST))
            found += [place for place in places if place.exists() and place not in found][:1]
    return "".join(file.read_text(encoding="utf-8") for file in found)


def _lay_out(sources: dict[str, bytes], tree: Path) -> None:
    """Write out the sources, and the formulas' C++ beside them. An edit to the checkout cannot reach this copy."""
    for name, content in sources.items():
        (tree / name).parent.mkdir(parents=True, exist_ok=True)
        (tree / name).write_bytes(content)
    formulas = json.loads(run([sys.executable, "-B", "kernels/tools/write_formulas.py"], tree))
    for name, text in formulas.items():
        (tree / _HOST / f"{name}.cpp").write_text(text, encoding="utf-8")


def _units(tree: Path, levels: list[str]) -> list[_Unit]:
    """Lower levels come first, so that their copy of an inline function is the one that the linker keeps."""
    paths = sorted({path.relative_to(tree) for path in (tree / _HOST).rglob("*.cpp")} - {_MAIN})
    vectorised = [path for path in paths if 'lanes.hpp"' in _with_headers(path, tree)]
    plain = [_Unit(path, "baseline") for path in paths if path not in vectorised]
    return plain + [_Unit(path, level) for level in levels for path in vectorised]


def _tables(units: list[_Unit]) -> str:
    declarations = "".join(f"extern const gx::Export {unit.table}[];\n" for unit in units)
    entries = "".join(f"    {{{unit.level}, {unit.table}}},\n" for unit in units)
    return f"{declarations}static constexpr Table TABLES[] = {{\n{entries}}};\n"


def _jobs(tree: Path, variant: str, compiler: Compiler) -> list[_Job]:
    """In the order of linking."""
    every_level = list(_LEVELS) if processor() == "x86_64" else ["baseline"]
    units = _units(tree, every_level if variant == PORTABLE else [variant.removesuffix(SANITIZED)])
    (tree / _HOST / "tables.inc").write_text(_tables(units), encoding="utf-8")
    flags = [*_LANGUAGE, *shlex.split(os.environ.get("CXXFLAGS", "")), *_ARITHMETIC, f"-I{_HOST}"]
    flags += _SANITIZERS if variant.endswith(SANITIZED) else []
    jobs = []
    for unit in [_Unit(_MAIN, "baseline"), *units]:
        arguments = [*flags, *_LEVELS[unit.level], f"-DGX_TABLE={unit.table}", str(unit.path)]
        jobs.append(_Job(unit.table, arguments, _with_headers(unit.path, tree)))
    if compiler.runtime:
        arguments = ["-std=c++23", "-O2", "-fPIC", "-fvisibility=hidden", "-w", *compiler.runtime]
        jobs.append(_Job("runtime", arguments, _with_headers(Path(compiler.runtime[0]), tree)))
    return jobs


class _Workshop:
    """Runs a compiler in `tree`, and keeps what it makes in `folder`."""

    def __init__(self, compiler: Compiler, tree: Path, folder: Path, *, strict: bool) -> None:
        self.compiler, self.tree, self.folder = compiler, tree, folder
        self.version = self._run([*compiler.compile, "--version"]).partition("\n")[0]
        headers = python_headers()
        # These do not change the code that is made. Debian's pyconfig.h includes another from the folder above.
        self.options = ["-isystem", str(headers), "-isystem", np.get_include(), "-idirafter", str(headers.parent)]
        self.options += ["-Wall", "-Wextra", *["-Werror"] * strict]

    def _run(self, command: Sequence[str | Path]) -> str:
        cache = str(self.folder / "zig")
        return run(command, self.tree, {"ZIG_GLOBAL_CACHE_DIR": cache, "ZIG_LOCAL_CACHE_DIR": cache})

    def compile(self, job: _Job) -> Path:
        """An object file is named by all that went into it, so one that exists is current."""
        tools = self.compiler.compile, self.version, sys.version, np.__version__
        digest = hashlib.sha256(repr((tools, job)).encode()).hexdigest()
        target = self.folder / f"{job.name}-{digest[:16]}.o"
        if not target.exists():
            draft = self.folder / f"{job.name}-draft-{os.getpid()}.o"
            self._run([*self.compiler.compile, *self.options, *job.arguments, "-c", "-o", draft])
            draft.replace(target)
        return target

    def link(self, objects: list[Path], flags: list[str]) -> Path:
        flags = [*flags, *_LINKING.get(sys.platform, []), *shlex.split(os.environ.get("LDFLAGS", ""))]
        self._run([*self.compiler.link, "-shared", *objects, *flags, "-o", self.folder / MODULE])
        for outdated in set(self.folder.glob("*.o")) - set(objects):
            outdated.unlink()
        return self.folder / MODULE


def build(sources: dict[str, bytes], variant: str, compiler: Compiler, folder: Path, *, strict: bool) -> Path:
    """Make the module in `folder`, which keeps the object files for the next time. If `strict`, a warning fails."""
    with tempfile.TemporaryDirectory() as copy:
        tree = Path(copy)
        workshop = _Workshop(compiler, tree, folder.resolve(), strict=strict)
        _lay_out(sources, tree)
        jobs = _jobs(tree, variant, compiler)
        # The longest go first, so that no core is left idle at the end.
        queue = sorted(jobs, key=lambda job: (job.name != "runtime", -len(job.text)))
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        with ThreadPoolExecutor(cores) as pool:
            objects = dict(zip((job.name for job in queue), pool.map(workshop.compile, queue), strict=True))
        return workshop.link([objects[job.name] for job in jobs], _SANITIZERS if variant.endswith(SANITIZED) else [])
