"""The plan, its limits, and watching a solve."""

import ast
import inspect
import io
import json
import subprocess
import sys

import numpy as np
import pytest

import galahad_xp as gx
from benchmarks import judge, workloads
from galahad_xp.cli import main
from galahad_xp.model.ledger import Ledger

from . import problems
from .support import ROOT, assert_infeasible, assert_solved, require_module

PROBLEMS = {
    "kernel": (problems.planted(0).qp, "dual_active_set"),
    "semidefinite": (problems.planted(0, rank=3).qp, "dual_active_set"),
    "sparse": (workloads.obstacle(20), "interior_point"),
    "nonconvex": (workloads.ncvxqp(30), "active_set"),
    "sifted": (workloads.factor_portfolio(20_000, factors=10), "interior_point"),
    "infeasible": (problems.infeasible(4), "interior_point"),
    "unbounded": (problems.unbounded(5), "interior_point"),
}


def bits(result):
    vectors = np.concatenate([result.x, result.y, result.z], axis=-1)
    return vectors.tobytes(), *(np.array(part).tolist() for part in (result.status, result.method, result.iterations))


@pytest.mark.parametrize("name", PROBLEMS)
def test_watching_changes_nothing(name):
    qp, method = PROBLEMS[name]
    plain, seen = gx.solve(*qp), []
    assert plain.method == method
    for watcher in ({"verbose": True}, {"callback": seen.append}, {"time_limit": 600}, {"max_iter": plain.iterations}):
        assert bits(gx.solve(*qp, **watcher)) == bits(plain), watcher
    assert isinstance(seen[-1], gx.Progress)
    assert seen[-1].iteration == plain.iterations


@pytest.mark.parametrize("method", ["auto", "interior_point"])
def test_watching_a_batch_changes_nothing(method):
    batch, seen = workloads.layer_batch(20, n=9, m=14), []
    plain = gx.solve_batch(*batch, method=method)
    for watcher in ({"verbose": True}, {"callback": seen.append}, {"max_iter": int(plain.iterations.max()) + 3}):
        assert bits(gx.solve_batch(*batch, method=method, **watcher)) == bits(plain), watcher
    assert [progress.obj for progress in seen] == plain.obj.tolist()


def test_the_command_runs_the_same_in_a_terminal(tmp_path, monkeypatch, capsys):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    gx.write(gx.Problem(*PROBLEMS["sifted"][0]), tmp_path / "wide.npz")
    answers = []
    for stream in (io.StringIO(), Terminal()):
        monkeypatch.setattr(sys, "stderr", stream)
        assert main(["solve", str(tmp_path / "wide.npz"), "--json"]) == 0
        answers.append(json.loads(capsys.readouterr().out) | {"timings": None})
    assert "iteration" in stream.getvalue()
    assert answers[0] == answers[1]


def test_the_kernel_can_be_asked_for_and_obeys_the_limits(device):
    qp = problems.planted(0).qp
    whole = gx.solve(*qp, method="dual_active_set", device=device)
    assert_solved(qp, whole)
    assert (whole.method, whole.iterations > 2) == ("dual_active_set", True)
    for method in ("auto", "dual_active_set"):
        for limit in (0, 2):
            short = gx.solve(*qp, method=method, max_iter=limit, device=device)
            assert (short.status, short.method, short.iterations) == ("iteration_limit", "dual_active_set", limit)
    assert gx.solve(*qp, time_limit=0, device=device).status == "time_limit"
    results = gx.solve_batch(qp.H, np.stack([qp.g] * 2), *qp[2:], max_iter=2, device=device)
    assert (set(results.status), set(results.iterations)) == ({"iteration_limit"}, {2})


def test_the_kernel_takes_transforms_and_says_when_it_does_not_apply():
    qp = problems.planted(0).qp
    assert_solved(qp, gx.solve(*qp, method="dual_active_set", presolve=True, scale=2))
    infeasible = problems.infeasible(4)
    assert_infeasible(infeasible, gx.solve(*infeasible, method="dual_active_set"))
    semidefinite = problems.planted(0, rank=3).qp
    assert_solved(semidefinite, gx.solve(*semidefinite, method="dual_active_set"))
    assert gx.solve(*semidefinite, method="dual_active_set", max_iter=1).status == "iteration_limit"
    assert gx.solve(*problems.unbounded(5), method="dual_active_set").status == "unbounded"
    for other, reason in ((workloads.ncvxqp(30), "not positive semidefinite"), (workloads.obstacle(40), "1000")):
        result = gx.solve(*other, method="dual_active_set")
        assert (result.status, reason in result.message) == ("inaccurate", True)


@pytest.mark.parametrize("name", ["infeasible", "unbounded"])
def test_a_diagnosis_is_counted(name, monkeypatch):
    ledgers, begin = [], Ledger.__init__
    monkeypatch.setattr(Ledger, "__init__", lambda ledger, *rest: ledgers.append(ledger) or begin(ledger, *rest))
    qp = PROBLEMS[name][0]
    whole = gx.solve(*qp, method="interior_point")
    assert whole.iterations > ledgers[0].counts["interior_point"]
    for limit in range(0, whole.iterations, 3):
        assert gx.solve(*qp, method="interior_point", max_iter=limit).iterations <= limit


@pytest.mark.parametrize("name", ["kernel", "semidefinite", "nonconvex", "sifted"])
def test_a_method_is_at_most_five_frames_away(name):
    depths = {}

    def trace(frame, event, _argument):
        path = frame.f_code.co_filename.replace("\\", "/")
        if event == "call" and "/methods/" in path and frame.f_code.co_flags & inspect.CO_GENERATOR and not depths:
            ours = [entry for entry in inspect.stack(0) if "galahad_xp" in entry.filename]
            depths[frame.f_code.co_name] = len(ours)

    gx.solve(*PROBLEMS[name][0])  # so that nothing is being imported
    sys.setprofile(trace)
    try:
        gx.solve(*PROBLEMS[name][0], time_limit=600)  # which takes even a small problem through the plan
    finally:
        sys.setprofile(None)
    assert 0 < max(depths.values()) <= 5


def test_only_the_verifier_makes_a_proved_status():
    """Other code may compare with one, or look one up in a table."""
    proved = {"OPTIMAL", "LOCALLY_OPTIMAL", "INFEASIBLE", "UNBOUNDED"}
    for path in (ROOT / "galahad_xp").rglob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        readers = [node for node in ast.walk(tree) if isinstance(node, ast.Compare)]
        readers += [key for node in ast.walk(tree) if isinstance(node, ast.Dict) for key in node.keys if key]
        read = {id(node) for reader in readers for node in ast.walk(reader)}
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and node.attr in proved and getattr(node.value, "id", "") == "Status":
                assert id(node) in read or path.parent.name == "verify", f"{path}:{node.lineno}"


def test_each_residual_is_allowed_its_own_rounding_and_no_more():
    qp = problems.planted(6, n=30, m=20).qp
    huge = qp._replace(H=1e12 * qp.H, g=1e12 * qp.g)
    for method in ("auto", "interior_point"):
        result = gx.solve(*huge, method=method, tol_abs=1e-6, tol_rel=0)
        assert result.status == "optimal"
        assert judge.excess(huge, result.x, result.y, result.z) <= 1e-6 < result.residuals.absolute


@pytest.mark.slow
def test_a_type_checker_knows_the_options_and_the_result(tmp_path):
    require_module("mypy")
    lines = [
        "import galahad_xp as gx",
        "result = gx.solve([[1.0]], [1.0], tol_rel=1e-6, method='dual_active_set')",
        "length: int = len(result.x.tolist())",
        "gx.solve([[1.0]], [1.0], tol_rell=1e-6)",
        "gx.Solver([[1.0]], [1.0], method='simplex')",
        "gx.solve_batch([[1.0]], [[1.0]], max_iter='many')",
        "name: str = result.x",
    ]
    (tmp_path / "program.py").write_text("\n".join(lines))
    command = [sys.executable, "-m", "mypy", str(tmp_path / "program.py")]
    printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert {int(line.split(":")[1]) for line in printed.splitlines() if ": error:" in line} == {4, 5, 6, 7}, printed
