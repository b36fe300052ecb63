import csv
import json
import re
import subprocess
import sys

import numpy as np
import pytest

import galahad_xp as gx
from benchmarks import judge, workloads
from galahad_xp._native import kernels
from galahad_xp.cli import checks, doctor, main

from . import problems
from .devices import checker
from .support import ROOT, as_qp, require_module

SMALL, DISPATCH = str(ROOT / "tests/data/small.qps"), str(ROOT / "examples/dispatch.qps")


def test_json_stays_clean_beside_a_log():
    command = [sys.executable, "-m", "galahad_xp", "solve", DISPATCH, "--json", "--verbose"]
    finished = subprocess.run(command, capture_output=True, text=True, check=True, cwd=ROOT)
    answer = json.loads(finished.stdout)
    assert judge.residuals(as_qp(gx.read(DISPATCH)), *(answer[name] for name in "xyz")).relative <= 1e-8
    assert "objective" in finished.stderr


def test_summary(capsys):
    assert main(["solve", SMALL, "--method", "cqp", "--device", "cpu", "--tol-abs", "1e-9", "--tol-rel", "0"]) == 0
    assert "objective  6.34615384" in capsys.readouterr().out


def test_not_solved(tmp_path, capsys):
    gx.write(gx.Problem(*problems.infeasible(0)), tmp_path / "a.qps")
    assert main(["solve", str(tmp_path / "a.qps"), "--json"]) == 1
    assert any(json.loads(capsys.readouterr().out)["certificate"]["y"])
    assert main(["solve", SMALL, "--time-limit", "0"]) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.qps"], "absent.qps: No such file"),
        ([str(ROOT / "README.md")], "line 1"),
        ([SMALL, "--method", "interior"], "did you mean"),
        ([SMALL, "--tol-rel", "-1"], "--tol-rel must"),
        ([SMALL, "--device", "cuda:99"], "cuda"),
        ([SMALL, "--output", SMALL], "would overwrite"),
        ([SMALL, "--output", "absent/a.json"], "folder that exists"),
    ],
)
def test_bad_input(arguments, message, capsys):
    assert main(["solve", *arguments]) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert not printed.out


def test_names_stay_text_in_output_files(tmp_path):
    names = ["=1+1", "007", "plain"]
    gx.write(gx.Problem(*problems.example(), variable_names=names), tmp_path / "a.qps")
    for output in ("a.csv", "a.json"):
        assert main(["solve", str(tmp_path / "a.qps"), "--output", str(tmp_path / output)]) == 0
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))[:3]
    assert [row["name"] for row in rows] == ["'=1+1", "'007", "plain"]
    np.testing.assert_allclose([float(row["value"]) for row in rows], np.array([2, 9, 17]) / 13, atol=1e-6)
    assert json.loads((tmp_path / "a.json").read_text())["variable_names"] == names


def test_several_files_go_on_past_a_bad_one(capsys):
    assert main(["solve", SMALL, "absent.qps", DISPATCH, "--json"]) == 2
    assert [json.loads(line)["name"] for line in capsys.readouterr().out.splitlines()] == ["small", "dispatch"]


def test_info_and_convert(tmp_path, capsys):
    assert main(["convert", SMALL, str(tmp_path / "a.npz")]) == 0
    assert main(["info", str(tmp_path / "a.npz"), "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["n"], facts["convex"], facts["method"]) == (3, True, gx.solve(gx.read(SMALL)).method)
    assert facts["rows"] == "2: 1 two-sided, 1 equalities"


def test_plot(tmp_path):
    require_module("matplotlib")
    assert main(["solve", DISPATCH, "--plot", str(tmp_path / "a.png")]) == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_progress_shows_only_on_a_terminal(tmp_path, capsys, monkeypatch):
    gx.write(gx.Problem(*workloads.obstacle(50)), tmp_path / "a.npz")
    for terminal in (False, True):
        monkeypatch.setattr(sys.stderr, "isatty", lambda terminal=terminal: terminal)
        assert main(["solve", str(tmp_path / "a.npz")]) == 0
        assert ("iteration 3" in capsys.readouterr().err) == terminal


def test_doctor_with_no_gpu(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert main(["doctor"]) == 0
    printed = capsys.readouterr().out
    assert "pip install 'galahad-xp[cuda13]'" in printed
    assert f" {kernels.INSTRUCTIONS}\n" in printed


@pytest.mark.parametrize("name", dict(checks.checks()))
def test_a_check_of_the_doctor_passes_on_the_standin(counts, name):
    assert checks.verdict_on(dict(checks.checks())[name], "cuda:1", timed=False) == checks.PASS
    assert counts["launches"] > 0


@pytest.mark.slow
def test_doctor_reports_a_crash_and_a_wrong_answer_and_goes_on(counts, monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(ROOT)
    monkeypatch.setattr(doctor, "_CHECKER", [sys.executable, "-m", checker.__name__])
    monkeypatch.setattr(checks, "checks", checker.CHECKS.items)
    monkeypatch.setattr(checks, "timed_checks", checker.timed_checks)
    assert main(["doctor", "--report", str(tmp_path / "report.txt")]) == 1
    printed = capsys.readouterr().out
    assert printed == (tmp_path / "report.txt").read_text()
    verdicts = "crash +FAIL.*Killed.*wrong answer +FAIL: differs.*right answer +pass.*exit +pass.*the CPU takes"
    assert re.search(f"numpy.*stand-in.*{verdicts}", printed, re.DOTALL)
