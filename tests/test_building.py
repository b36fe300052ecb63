"""A checkout never runs stale code. Each test works on a small copy, with one formula and one kernel."""

import os
import shutil
import subprocess
import sys
import sysconfig

import pytest

from kernels.tools import compilers

from .support import ROOT, require

pytestmark = pytest.mark.slow

COPIED = ["kernels/__init__.py", "kernels/tools/*.*"]
COPIED += [f"kernels/host/{name}.cpp" for name in ("crew", "evaluate", "module")]
COPIED += [f"kernels/host/{name}.hpp" for name in ("binding", "crew", "exports", "lanes", "objects")]
COPIED += ["galahad_xp/_native/*.py", "galahad_xp/backends/fusion/*.py", "galahad_xp/backends/host/formulas.py"]
COPIED += ["galahad_xp/model/types.py"]
KERNEL = """
#include "binding.hpp"
#include "offset.hpp"
static double number() { return 100 + OFFSET; }
EXPORT(gx::bind<number>("number"));
"""
FORMULA = """
from __future__ import annotations
from .backends.fusion import Vec, fused
from .constants import FACTOR

@fused
def scaled(xp, vector: Vec) -> Vec:
    return FACTOR * vector
"""
WRITTEN = {
    "galahad_xp/__init__.py": "",
    "galahad_xp/constants.py": "FACTOR = 2.0\n",
    "galahad_xp/formula.py": FORMULA,
    "kernels/host/number.cpp": KERNEL,
    "kernels/host/offset.hpp": "#define OFFSET 1\n",
}
PROGRAM = """
import numpy as np
from galahad_xp._native import kernels
from galahad_xp.backends.host.formulas import evaluator
from galahad_xp.formula import scaled
print(evaluator()(scaled.__wrapped__, (np.array([3.0]),))[0], kernels.number())
"""


def start(root, **settings):
    command = [sys.executable, "-B", "-c", PROGRAM]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, cwd=root, env=os.environ | settings, text=True, **pipes)


def use(root, **settings):
    """What the program prints, and what the build says."""
    return start(root, **settings).communicate()


def edit(path, old, new):
    """The file keeps its time, as it may under rsync or tar."""
    before = path.stat()
    path.write_text(path.read_text().replace(old, new))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def watched_compiler(root, action):
    """A CXX that first runs `action` whenever it is to compile number.cpp."""
    require(os.name == "posix", "the compiler's wrapper is a shell script")
    script = root / "compiler.sh"
    script.write_text(f'case "$*" in *number.cpp*) {action};; esac\nexec c++ "$@"\n')
    return f"sh {script}"


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    require(compilers.system_compiler(), "there is no C++ compiler")
    root = tmp_path_factory.mktemp("checkout")
    copies = {str(path.relative_to(ROOT)): path.read_text("utf-8") for pattern in COPIED for path in ROOT.glob(pattern)}
    for name, text in (copies | WRITTEN).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text, "utf-8")
    printed, said = use(root)
    assert printed == "6.0 101.0\n", said
    assert "up to date" in said
    return root


@pytest.fixture
def checkout(built, tmp_path):
    """In another place, and with new times."""
    return shutil.copytree(built, tmp_path / "a copy", copy_function=shutil.copy)


def test_a_current_checkout_needs_no_compiler_and_writes_nothing(checkout):
    def state():
        return {path: path.stat().st_mtime_ns for path in checkout.rglob("*")}

    before = state()
    assert use(checkout, PATH="") == ("6.0 101.0\n", "")
    assert state() == before


@pytest.mark.parametrize(
    ("name", "old", "new", "wanted"),
    [
        ("galahad_xp/formula.py", "FACTOR * vector", "FACTOR + vector", "5.0 101.0\n"),
        ("galahad_xp/constants.py", "2.0", "4.0", "12.0 101.0\n"),
        ("kernels/host/number.cpp", "100", "200", "6.0 201.0\n"),
        ("kernels/host/offset.hpp", "1", "7", "6.0 107.0\n"),
    ],
)
def test_an_edit_compiles_just_the_file_that_it_bears_on(checkout, name, old, new, wanted):
    before = set(checkout.rglob("*.o"))
    edit(checkout / name, old, new)
    assert use(checkout)[0] == wanted
    after = set(checkout.rglob("*.o"))
    assert (len(after - before), len(before - after), len(list(checkout.rglob("module-*")))) == (1, 1, 1)


@pytest.mark.parametrize(("new", "word"), [("return missing +", "missing"), ("int idle; return", "idle")])
def test_an_error_or_a_warning_stops_the_import_with_the_compilers_message(checkout, new, word):
    edit(checkout / "kernels/host/number.cpp", "return", new)
    printed, said = use(checkout)
    message = said.partition("ImportError: the kernels")[2]
    assert not printed
    assert "number.cpp:4" in message
    assert word in message
    assert "Traceback" not in message


def test_imports_at_once_share_a_build_and_see_an_edit_made_during_it(checkout, tmp_path):
    log, header = tmp_path / "log", checkout / "kernels/host/offset.hpp"
    compiler = watched_compiler(tmp_path, f"echo >> '{log}'; echo '#define OFFSET 9' > '{header}'")
    edit(header, "1", "5")
    workers = [start(checkout, CXX=compiler) for _ in range(3)]
    assert [worker.communicate()[0] for worker in workers] == ["6.0 109.0\n"] * 3
    assert log.read_text() == "\n\n"


def test_a_missing_compiler_names_the_remedy(monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    monkeypatch.setitem(sys.modules, "ziglang", None)
    with pytest.raises(compilers.BuildError, match='pip install "ziglang'):
        compilers.find_compiler()


def test_missing_headers_name_their_package(monkeypatch, tmp_path):
    monkeypatch.setattr(sysconfig, "get_path", lambda _name: str(tmp_path))
    with pytest.raises(compilers.BuildError, match=rf"python3\.{sys.version_info.minor}-dev on Debian"):
        compilers.python_headers()
