"""The examples and the code in the manual run, and the manual covers the public surface."""

import dataclasses
import importlib.util
import inspect
import os
import re
import subprocess
import sys

import pytest

import galahad_xp as gx
from benchmarks import first_call
from galahad_xp.compat import effects, translation
from galahad_xp.model.options import Options

from .support import ROOT, require_module

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NEEDS = {"frontier.py": "matplotlib", "with_cvxpy.py": "cvxpy", "dask_batch.py": "distributed"}


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_an_example_runs(script, tmp_path):
    require_module(NEEDS.get(script.name, "numpy"))
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    finished = subprocess.run([sys.executable, script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
    assert finished.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_a_page_runs_and_prints_what_it_shows(page, tmp_path, monkeypatch, request, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    text, scope, needed = page.read_text(encoding="utf-8"), {}, set()
    if "import cupy" in text:
        request.getfixturevalue("counts")
    for code, shown in re.findall(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", text, re.DOTALL):
        extras = re.findall(r"^import (cvxpy|torch|matplotlib)", code, re.MULTILINE)
        extras += ["matplotlib"] * ("plt." in code)
        needed.update(extras)
        if all(map(importlib.util.find_spec, extras)):
            exec(code, scope)
            assert capsys.readouterr().out == shown or not shown
    for name in sorted(needed):
        require_module(name)


def test_every_public_name_and_option_is_documented():
    interface = (ROOT / "docs/interface.md").read_text(encoding="utf-8")
    for name in gx.__all__:
        assert "docs/" not in inspect.getdoc(getattr(gx, name))
        assert re.search(rf"`{name}\b", interface), name
    described = re.findall(r"\w+", " ".join(re.findall(r"^(.+) : .+\n    \S", inspect.getdoc(gx.solve), re.MULTILINE)))
    for field in dataclasses.fields(Options):
        assert field.name == "tuning" or (f"`{field.name}`" in interface and field.name in described), field.name


def test_every_galahad_option_is_documented():
    page = (ROOT / "docs/galahad.md").read_text(encoding="utf-8")
    for package in ("qp", *translation.METHODS):
        for key in effects.effective_keys(package):
            assert f"`{key.rpartition('.')[2]}`" in page, key


def test_importing_loads_no_heavy_library():
    code = "import sys, galahad_xp; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert not {"cupy", "torch", "cvxpy", "matplotlib", "scipy.optimize"} & set(loaded.split())


def test_a_first_program_opens_no_file_for_writing_and_starts_no_process():
    """SciPy is imported first, since its oldest release starts one. So does threadpoolctl before 3.7, to find libc."""
    watch = """
import os, sys, threadpoolctl
if threadpoolctl.__version__.startswith(("3.5.", "3.6.")):
    threadpoolctl.threadpool_info()
def refuse(event, arguments):
    writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    assert not writes and event not in ("os.mkdir", "subprocess.Popen"), (event, arguments)
sys.addaudithook(refuse)
"""
    subprocess.run([sys.executable, "-B", "-c", first_call.IMPORTS + watch + first_call.PROGRAM], cwd=ROOT, check=True)
