"""Find a C++ compiler that takes GCC's options: the machine's own, or else the one in the `ziglang` package."""

from __future__ import annotations

import importlib.util
import os
import platform
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

# zig_runtime.cpp names files of this release.
ZIG_REQUIREMENT = "ziglang>=0.17,<0.18"
MACOS_VERSION = os.environ.get("MACOSX_DEPLOYMENT_TARGET", "11.0")

_PROBE = """
#include <new>
template <auto number> int* made() { return new int(number); }
int* probe() { return made<__GNUC__>(); }
"""


class BuildError(Exception):
    """Its text is all that the user needs to see."""


class Compiler(NamedTuple):
    compile: list[str]
    link: list[str]
    # Arguments that compile the C++ runtime, if `link` does not bring one.
    runtime: Sequence[str] = ()


def run(command: Sequence[str | Path], folder: Path, settings: Mapping[str, str] | None = None) -> str:
    """What it prints."""
    environment = {**os.environ, **(settings or {})}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise BuildError(done.stderr.strip() or f"{command[0]} ended with code {done.returncode}")
    return done.stdout


def processor() -> str:
    """Such as "x86_64" or "aarch64"."""
    name = platform.machine().lower()
    return {"amd64": "x86_64", "arm64": "aarch64"}.get(name, name)


def _works(command: list[str]) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "probe.cpp").write_text(_PROBE, encoding="utf-8")
        try:
            run([*command, "-std=c++17", "-fPIC", "-shared", "probe.cpp", "-o", "probe"], Path(folder))
        except (BuildError, OSError):
            return False
    return True


def system_compiler() -> Compiler | None:
    """On Windows only CXX is tried: MSVC takes other options, and MinGW's GCC misaligns AVX registers on the stack."""
    on_windows = sys.platform == "win32"
    if named := os.environ.get("CXX"):
        candidates = [[word.strip('"') for word in shlex.split(named, posix=not on_windows)]]
    else:
        candidates = [] if on_windows else [["c++"], ["g++"], ["clang++"]]
    for command in filter(_works, candidates):
        if sys.platform == "darwin":
            command += ["-arch", platform.machine(), f"-mmacosx-version-min={MACOS_VERSION}"]
        return Compiler(command, command)
    if named:
        print(f"CXX={named} cannot compile C++17 with GCC's options, so ziglang takes its place.", file=sys.stderr)
    return None


def zig_compiler() -> Compiler:
    package = importlib.util.find_spec("ziglang")
    if package is None or package.origin is None:
        raise BuildError(f'No working C++17 compiler was found. Install one, or run: pip install "{ZIG_REQUIREMENT}"')
    home = Path(package.origin).parent
    # Without a target, zig would use every instruction that this very CPU has.
    linux = "linux-gnu.2.17" if platform.libc_ver()[0] == "glibc" else "linux-musl"
    name = {"linux": linux, "darwin": f"macos.{MACOS_VERSION}", "win32": "windows-gnu"}.get(sys.platform, sys.platform)
    zig, target = str(home / "zig"), ["-target", f"{processor()}-{name}", "-g0"]
    command = [zig, "c++", *target]
    if sys.platform != "linux":
        return Compiler(command, [*command, "-O2", "-s"])
    runtime = ["kernels/tools/zig_runtime.cpp", f"-I{home / 'lib'}", f"-I{home / 'lib' / 'libcxx' / 'src'}"]
    # -Bsymbolic keeps another library's operator new, whose exceptions this runtime could not catch, out of the module.
    link = [zig, "cc", *target, "-O2", "-s", "-rtlib=none", "-lunwind", "-Wl,-Bsymbolic"]
    return Compiler(command, link, runtime)


def find_compiler() -> Compiler:
    return system_compiler() or zig_compiler()


def python_headers() -> Path:
    if sysconfig.get_config_var("Py_GIL_DISABLED"):
        raise BuildError("The kernels use Python's stable ABI, which a free-threaded Python lacks.")
    folder = Path(sysconfig.get_path("include"))
    if not (folder / "Python.h").exists():
        python = f"python{sysconfig.get_python_version()}"
        raise BuildError(
            f"Python.h is not in {folder}. Install Python's headers, and try again: the package is {python}-dev on "
            f"Debian and Ubuntu, {python}-devel on Fedora and RHEL, and python3-dev on Alpine."
        )
    return folder
