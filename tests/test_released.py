"""What release 0.1.0 offers keeps working: its names, options, command, files and pickles.

Anything may be added, but nothing here may be removed or changed. The release itself wrote the files in
data/released, and passes these tests, but for the default of `presolve`. They use the public interface alone.
"""

import ast
import csv
import dataclasses
import gzip
import importlib.util
import inspect
import io
import json
import operator
import pickle
import re
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import galahad_xp as gx

from .support import require_module

RELEASED = Path(__file__).parent / "data" / "released"
INTERFACE = json.loads((RELEASED / "interface.json").read_text())
GALAHAD = json.loads(gzip.decompress((RELEASED / "galahad.json.gz").read_bytes()))
PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]

# The problem that the files and pickles hold.
H = np.array([[4.0, 1.0, 0.0], [1.0, 3.0, 0.0], [0.0, 0.0, 2.0]])
g = np.array([-8.0, 3.0, -3.0])
A = np.array([[1.0, 1.0, 1.0], [1.0, -1.0, 0.0]])
BOUNDS = {"c_l": [2.0, -np.inf], "c_u": [2.0, 1.5], "x_l": [0.0, -1.0, -np.inf], "x_u": [np.inf, 1.0, 0.75]}
F = 0.5
LOWER = np.array(BOUNDS["x_l"] + BOUNDS["c_l"])
UPPER = np.array(BOUNDS["x_u"] + BOUNDS["c_u"])

VECTORS = ("x", "c", "y", "z", "x_stat", "c_stat")
RESULT_FIELDS = (*VECTORS, "obj", "status", "message", "method", "iterations", "residuals", "certificate", "timings")
RESIDUAL_FIELDS = ("primal", "dual", "gap", "relative")
CERTIFICATE_FIELDS = ("y", "z", "x", "ray", "crossed")
TIMINGS = {"setup", "analyse", "factorize", "solve", "total"}


def assert_optimal(result, gradient=g, tolerance=1e-6):
    assert result.status is gx.Status.OPTIMAL
    assert result.success
    values = np.concatenate([result.x, A @ result.x])
    multipliers = np.concatenate([result.z, result.y])
    assert_allclose(result.c, A @ result.x, atol=tolerance)
    assert np.all(values >= LOWER - tolerance)
    assert np.all(values <= UPPER + tolerance)
    assert_allclose(H @ result.x + gradient, A.T @ result.y + result.z, atol=tolerance)
    assert np.all((values - LOWER)[multipliers > tolerance] <= tolerance)
    assert np.all((UPPER - values)[multipliers < -tolerance] <= tolerance)


def unpickled(name):
    return pickle.loads((RELEASED / f"{name}.pickle").read_bytes())


@pytest.fixture
def problem():
    return gx.Problem(H, g, A, **BOUNDS, f=F)


# Names and signatures


def parse_parameters(arguments):
    """The positional and the keyword-only parameters, as (name, kind, default), and whether ** is taken."""
    kinds = [(each.arg, "positional only") for each in arguments.posonlyargs]
    kinds += [(each.arg, "positional or keyword") for each in arguments.args]
    defaults = [None] * (len(kinds) - len(arguments.defaults)) + arguments.defaults
    positional = [(*kind, default and ast.unparse(default)) for kind, default in zip(kinds, defaults, strict=True)]
    keyword_only = [
        (each.arg, "keyword only", default and ast.unparse(default))
        for each, default in zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True)
    ]
    return positional, keyword_only, arguments.kwarg is not None


def parse_signature(text):
    return ast.parse(f"def function{text}: pass").body[0].args


def assert_extends(current, released):
    positional, keyword_only, takes_keywords = parse_parameters(current)
    old_positional, old_keyword_only, took_keywords = parse_parameters(released)
    assert positional[: len(old_positional)] == old_positional
    assert [each for each in keyword_only if each in old_keyword_only] == old_keyword_only
    assert takes_keywords or not took_keywords
    for added in set(positional + keyword_only) - set(old_positional + old_keyword_only):
        name, _, default = added
        assert default is not None, f"the new parameter {name} needs a default"


def test_names():
    assert set(INTERFACE["names"]) <= set(gx.__all__)
    assert all(hasattr(gx, name) for name in INTERFACE["names"])
    assert isinstance(gx.__version__, str)
    assert {"convergence", "solution_path"} <= set(gx.plot.__all__)
    assert "quadprog" in gx.interop.scipy.__all__


@pytest.mark.parametrize("name", INTERFACE["signatures"])
def test_signature(name):
    if "cvxpy" in name:
        require_module("cvxpy")
    parameters = inspect.signature(operator.attrgetter(name)(gx)).parameters.values()
    bare = inspect.Signature([each.replace(annotation=inspect.Parameter.empty) for each in parameters])
    assert_extends(parse_signature(str(bare)), parse_signature(INTERFACE["signatures"][name]))


def test_torch_layer():
    """It is read from its source, so that it needs no PyTorch."""
    tree = ast.parse(Path(importlib.util.find_spec("galahad_xp.interop.torch").origin).read_text(encoding="utf-8"))
    layer = next(node for node in tree.body if isinstance(node, ast.ClassDef) and node.name == "QPLayer")
    assert [ast.unparse(base) for base in layer.bases] == ["torch.nn.Module"]
    methods = {node.name: node for node in layer.body if isinstance(node, ast.FunctionDef)}
    for name, signature in INTERFACE["QPLayer"].items():
        assert_extends(methods[name].args, parse_signature(signature))
    nodes = list(ast.walk(methods["__init__"]))
    assert {"result", "on_failure", "options"} <= {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    assert {"raise", "zero"} <= {node.value for node in nodes if isinstance(node, ast.Constant)}


@pytest.mark.parametrize(
    "changed",
    ["(b, a=1, *, c=2, **k)", "(a, b=2, *, c=2, **k)", "(a, *, b=1, c=2, **k)", "(a, b=1, **k)", "(a, b=1, *, c=2)"],
)
def test_only_additions_to_a_signature_pass(changed):
    released = parse_signature("(a, b=1, *, c=2, **k)")
    assert_extends(parse_signature("(a, b=1, new=0, *, newer=0, c=2, **k)"), released)
    with pytest.raises(AssertionError):
        assert_extends(parse_signature(changed), released)


def test_statuses():
    for name, value in INTERFACE["statuses"].items():
        assert gx.Status[name] == value
        assert str(gx.Status(value)) == value


def test_extras():
    assert set(INTERFACE["extras"]) <= set(PROJECT["optional-dependencies"])


# Attributes and fields


def field_names(value):
    return value._fields if isinstance(value, tuple) else tuple(field.name for field in dataclasses.fields(value))


def assert_fields_begin(value, released):
    assert field_names(value)[: len(released)] == released


def assert_whole_result(result, timings=TIMINGS):
    assert isinstance(result, gx.Result)
    assert_fields_begin(result, RESULT_FIELDS)
    for name in field_names(result):
        assert hasattr(result, name)
    assert result.x.shape == result.z.shape == result.x_stat.shape
    assert result.c.shape == result.y.shape == result.c_stat.shape
    assert result.x_stat.dtype == result.c_stat.dtype == np.int32
    assert result.status.value in repr(result)
    assert result.message
    assert set(result.timings) >= timings
    assert result.residuals._fields == RESIDUAL_FIELDS  # callers unpack it, so it cannot grow
    assert_array_equal(result.residuals.absolute, np.max(result.residuals[:3]))
    if result.certificate is not None:
        assert_fields_begin(result.certificate, CERTIFICATE_FIELDS)


def assert_whole_problem(problem, *, named=False, maximize=False):
    sign = -1 if maximize else 1
    assert (problem.n, problem.m) == (3, 2)
    assert problem.maximize is maximize
    assert problem.f == sign * F
    assert_array_equal(problem.g, sign * g)
    assert_array_equal([problem.H @ unit for unit in np.eye(3)], sign * H)
    assert_array_equal(problem.A @ np.eye(3), A)
    for name, bound in BOUNDS.items():
        assert_array_equal(getattr(problem, name), bound)
    if named:
        assert problem.name == "blend"
        assert problem.variable_names == ("oats", "rye", "barley")
        assert problem.row_names == ("total", "spread")
    else:
        assert (problem.name, problem.variable_names, problem.row_names) == ("", None, None)
    assert "n=3, m=2" in repr(problem)


def test_problem_and_result(problem):
    assert_whole_problem(problem)
    result = gx.solve(problem)
    assert_whole_result(result)
    assert_optimal(result)


def test_progress(problem):
    history = []
    gx.solve(problem, method="interior_point", callback=history.append)
    assert history[-1]._fields == ("iteration", "obj", "primal", "dual", "gap", "seconds")


def test_gradients(problem):
    found = gx.gradients(H, A, gx.solve(problem), np.ones(3))
    assert found._fields == ("H", "g", "A", "c_l", "c_u", "x_l", "x_u")
    assert [part.shape for part in found] == [(3, 3), (3,), (2, 3), (2,), (2,), (3,), (3,)]


def test_quadprog_fields():
    found = gx.interop.scipy.quadprog(H, g)
    assert set(found) >= {"x", "fun", "success", "status", "message", "nit", "y", "z", "result"}
    assert_allclose(H @ found.x, -g, atol=1e-6)


# Options

METHODS = ["auto", "interior_point", "active_set", "trust_region", "crossover", "dual_projection"]
ACCEPTED = {
    "method": [*METHODS, "cqp", "qpa", "qpb", "qpc", "dqp"],
    "tol_abs": [0, 1e-6, np.float32(1e-3)],
    "tol_rel": [1e-12, 1],
    "max_iter": [None, 0, np.int64(10)],
    "time_limit": [None, 0, 1.5, np.inf],
    "start": [None, [0, 0, 0], np.zeros(3)],
    "starts": [1, 10],
    "seed": [0, 2**40],
    "scale": [True, False, *range(-7, 8)],
    "presolve": [True, False],
    "remove_dependencies": [True, False],
    "polish": [None, True, False],
    "just_feasible": [True, False],
    "indicator": ["primal", "primal_dual", "tapia"],
    "linear_solver": ["auto", "augmented", "schur", "iterative"],
    "precision": ["float64", "float32"],
    "preconditioner": ["auto", "identity", "full", "band", "diagonal"],
    "bandwidth": [0, 20],
    "max_sc": [0, 100],
    "deletion": [0, 1, 5],
    "working_set": ["auto", "warm", "active", "empty", "equalities", "most"],
    "randomize": [True, False],
    "device": [None, "cpu", "cuda", "cuda:1"],
    "threads": [None, 1, 64],
    "verbose": [True, False],
    "callback": [None, print],
}


def options_of(solver):
    """No attribute gives a solver's options, but its pickle holds them, with the defaults filled in."""
    seen = []

    class Watcher(pickle.Pickler):
        def persistent_id(self, value):
            seen.append(value)

    Watcher(io.BytesIO()).dump(solver)
    return next(value for value in seen if not isinstance(value, type) and hasattr(value, "tol_rel"))


@pytest.mark.parametrize(("name", "default"), INTERFACE["defaults"].items())
def test_option(problem, name, default):
    # The default, None, presolves where it pays. Release 0.1.0 had False, which forbids it.
    assert getattr(options_of(gx.Solver(problem)), name) == (None if name == "presolve" else default)
    for value in ACCEPTED[name]:
        kept = getattr(options_of(gx.Solver(problem, **{name: value})), name)
        if name not in ("method", "start"):  # these may be kept in another form
            assert kept == value


def test_galahads_names_for_the_methods(problem):
    for alias, method in zip(("cqp", "qpa", "qpb", "qpc", "dqp"), ("interior_point", *METHODS[2:]), strict=True):
        assert options_of(gx.Solver(problem, method=alias)).method == method


def test_bad_options_raise_the_same_errors(problem):
    with pytest.raises(TypeError, match="tolerance"):
        gx.solve(problem, tolerance=1e-6)
    with pytest.raises(ValueError, match="simplex"):
        gx.solve(problem, method="simplex")


def assert_table_extends(current, released, *, same_values):
    for key, value in released.items():
        if isinstance(value, dict):
            assert_table_extends(current[key], value, same_values=same_values)
        else:
            assert key in current
            assert not same_values or current[key] == value, key


@pytest.mark.parametrize("package", GALAHAD)
def test_galahad_options_and_information(package):
    module = importlib.import_module(f"galahad_xp.{package}")
    assert module is getattr(gx, package)
    assert_table_extends(module.initialize(), GALAHAD[package]["options"], same_values=True)
    assert_table_extends(module.information(), GALAHAD[package]["inform"], same_values=False)
    module.terminate()


# The command

READING_FLAGS = {"--relax-integers", "--offdiagonal"}
FLAGS = {
    "solve": {"--method", "--device", "--tol-abs", "--tol-rel", "--max-iter", "--time-limit", "--json", "--output"}
    | {"--plot", "--verbose", "--specfile", *READING_FLAGS},
    "info": {"--json", *READING_FLAGS},
    "convert": READING_FLAGS,
    "doctor": {"--device"},
}
ANSWER_KEYS = {*RESULT_FIELDS, "success", "file", "name", "variable_names", "row_names"}
NAMED = RELEASED / "named.qps"


@pytest.fixture
def command(monkeypatch, capsys):
    """Runs the installed command's entry point, and gives its exit code and output."""
    module, function = PROJECT["scripts"]["galahad-xp"].split(":")
    program = getattr(importlib.import_module(module), function)
    monkeypatch.setattr("gc.freeze", lambda: None)  # the process is not about to end

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["galahad-xp", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            program()
        return stopped.value.code, capsys.readouterr().out

    return run


@pytest.mark.parametrize("name", FLAGS)
def test_flags(command, name):
    code, text = command(name, "--help")
    assert code == 0
    assert set(re.findall(r"^  (--[\w-]+)", text, re.MULTILINE)) >= FLAGS[name]


def test_version(command):
    assert command("--version") == (0, f"galahad-xp {gx.__version__}\n")
    assert importlib.util.find_spec("galahad_xp.__main__")


def test_exit_codes(command, tmp_path):
    assert command("solve", NAMED, RELEASED / "dense.npz")[0] == 0
    assert command("solve", NAMED, "--method", "interior_point", "--max-iter", 1)[0] == 1
    assert command("solve", tmp_path / "missing.qps")[0] == 2
    assert command("solve", NAMED, "--method", "simplex")[0] == 2
    assert command("info", tmp_path / "missing.qps")[0] == 2
    assert command("convert", NAMED, tmp_path / "problem.unknown")[0] == 2
    assert command()[0] == 2


def test_answer_as_json_and_csv(command, tmp_path):
    specfile = tmp_path / "QP.SPC"
    specfile.write_text("BEGIN QP\n maximum-number-of-iterations 90\nEND\n")
    flags = "--method auto --device cpu --tol-abs 1e-9 --tol-rel 1e-9 --max-iter 99 --time-limit 600 --verbose"
    flags += " --relax-integers --offdiagonal galahad --json"
    code, text = command("solve", NAMED, *flags.split(), "--specfile", specfile, "--output", tmp_path / "answer.csv")
    answer = json.loads(text)
    assert code == 0
    assert set(answer) >= ANSWER_KEYS
    assert set(answer["residuals"]) >= set(RESIDUAL_FIELDS)
    assert set(answer["timings"]) >= TIMINGS
    assert answer["status"] == "optimal"
    assert_allclose(H @ answer["x"] + g, A.T @ answer["y"] + answer["z"], atol=1e-6)
    header, *rows = csv.reader((tmp_path / "answer.csv").read_text().splitlines())
    assert header[:5] == ["kind", "name", "value", "multiplier", "side"]
    assert [row[0] for row in rows] == ["variable"] * 3 + ["row"] * 2
    assert [float(row[2]) for row in rows] == answer["x"] + answer["c"]


def test_certificate_as_json(command, tmp_path):
    gx.write(gx.Problem(H, g, A, **BOUNDS | {"x_u": 0.0}), tmp_path / "infeasible.npz")
    code, _ = command("solve", tmp_path / "infeasible.npz", "--output", tmp_path / "answer.json")
    answer = json.loads((tmp_path / "answer.json").read_text())
    assert (code, answer["status"]) == (1, "infeasible")
    assert set(answer["certificate"]) >= set(CERTIFICATE_FIELDS)


def test_info_and_convert(command, tmp_path):
    assert command("convert", NAMED, tmp_path / "copy.qplib", "--offdiagonal", "qplib")[0] == 0
    code, text = command("info", tmp_path / "copy.qplib", "--json")
    facts = json.loads(text)
    assert code == 0
    assert set(facts) >= {"problem", "objective", "variables", "rows", "H", "g", "A", "bounds", "method"}
    assert (facts["n"], facts["m"], facts["convex"]) == (3, 2, True)


# Files and pickles

FILES = ["dense.npz", "maximize.npz", "maximize.qps", "maximize.qplib", "named.npz"]
FILES += [f"named.{suffix}{packed}" for suffix in ("qps", "mps", "qplib") for packed in ("", ".gz")]


@pytest.mark.parametrize("name", FILES)
def test_file(name):
    problem = gx.read(RELEASED / name)
    assert_whole_problem(problem, named=name != "dense.npz", maximize=name.startswith("maximize"))
    assert_optimal(gx.solve(problem))


@pytest.mark.parametrize("kind", ["dense", "sparse", "named", "maximize", "float32", "operator"])
def test_pickled_problem(kind, tmp_path):
    problem = unpickled(f"problem_{kind}")
    expected = {"named": kind in ("named", "maximize"), "maximize": kind == "maximize"}
    assert_whole_problem(problem, **expected)
    assert sp.issparse(problem.H) == (kind in ("sparse", "maximize"))
    tolerance = 1e-4 if kind == "float32" else 1e-6
    assert_optimal(gx.solve(problem), tolerance=tolerance)
    solver = gx.Solver(problem)
    solver.update(g=2 * problem.g)
    assert_optimal(solver.solve(), 2 * g, tolerance)
    if kind != "operator":
        gx.write(problem, tmp_path / "again.npz")
        assert_whole_problem(gx.read(tmp_path / "again.npz"), **expected)


def test_pickled_optimal_result(problem):
    result = unpickled("result_optimal")
    assert_whole_result(result)
    assert_optimal(result)
    assert result.obj == pytest.approx(F + g @ result.x + result.x @ H @ result.x / 2)
    assert_optimal(gx.solve(problem, start=result))
    # The first row holds sum(x) at its bound, so the sum moves one for one with that bound.
    found = gx.gradients(H, A, result, np.ones(3))
    assert found.c_l[0] + found.c_u[0] == pytest.approx(1)


def test_pickled_result_at_a_limit(problem):
    result = unpickled("result_limit")
    assert_whole_result(result)
    assert result.status is gx.Status.ITERATION_LIMIT
    assert not result.success
    assert_optimal(gx.solve(problem, start=result))


def assert_proves_infeasible(result):
    """For the problem with x_u = 0."""
    assert result.status is gx.Status.INFEASIBLE
    proof = result.certificate
    assert_allclose(A.T @ proof.y + proof.z, 0, atol=1e-8)
    multipliers = np.concatenate([proof.z, proof.y])
    bounds = np.where(multipliers > 0, LOWER, [0, 0, 0, *BOUNDS["c_u"]])
    used = multipliers != 0
    assert multipliers[used] @ bounds[used] > 0


def test_pickled_infeasible_results():
    result = unpickled("result_infeasible")
    assert_whole_result(result)
    assert_proves_infeasible(result)
    crossed = unpickled("result_crossed")
    assert_whole_result(crossed)
    assert crossed.certificate.crossed == ("x", 1)


def test_pickled_unbounded_result():
    """It minimised g'x with Ax >= 0."""
    result = unpickled("result_unbounded")
    assert_whole_result(result)
    assert result.status is gx.Status.UNBOUNDED
    assert np.all(A @ result.certificate.x >= -1e-8)
    assert np.all(A @ result.certificate.ray >= -1e-8)
    assert g @ result.certificate.ray < 0


@pytest.mark.parametrize("source", ["pickled", "fresh"])
def test_batch(source):
    upper_bounds = np.array([BOUNDS["x_u"], [0.0, 0.0, 0.0], BOUNDS["x_u"]])
    batch = unpickled("batch")
    if source == "fresh":
        batch = gx.solve_batch(H, np.stack([g, g, -g]), A, **BOUNDS | {"x_u": upper_bounds}, start=batch)
    assert isinstance(batch, gx.BatchResult)
    assert len(batch) == 3
    assert "members=3" in repr(batch)
    assert batch.success.tolist() == [True, False, True]
    for name in set(RESULT_FIELDS) - {"residuals", "timings"}:
        assert len(getattr(batch, name)) == 3
    assert batch.residuals.absolute.shape == (3,)
    for member in batch:
        assert_whole_result(member, timings={"total"})
    assert_optimal(batch[0])
    assert_proves_infeasible(batch[1])
    assert_optimal(batch[-1], -g)


@pytest.mark.parametrize("source", ["pickled", "fresh"])
def test_path(problem, source):
    path = unpickled("path") if source == "pickled" else gx.solve_path(problem, dg=-2 * g)
    assert isinstance(path, gx.Path)
    assert path.status is gx.Status.OPTIMAL
    assert path.success
    assert path.message
    assert f"knots={path.theta.size}" in repr(path)
    assert (path.theta[0], path.theta[-1]) == (0, 1)
    assert_allclose(path.x @ H + np.outer(1 - 2 * path.theta, g), path.y @ A + path.z, atol=1e-6)
    for theta in (0.0, 0.3, 0.8, 1.0):
        assert_optimal(path(theta), (1 - 2 * theta) * g)


@pytest.mark.parametrize("kind", ["default", "options", "result_start", "float32"])
def test_pickled_solver(kind):
    solver = unpickled(f"solver_{kind}")
    tolerance = 1e-4 if kind == "float32" else 1e-6
    assert_whole_problem(solver.problem)
    assert_optimal(solver.solve(), tolerance=tolerance)
    solver.update(g=-g, H=H)
    assert_optimal(solver.solve(max_iter=200), -g, tolerance)
    assert_optimal(pickle.loads(pickle.dumps(solver)).solve(), -g, tolerance)


def test_pickled_solver_keeps_its_options():
    assert unpickled("solver_options").solve().method == "active_set"
    assert_array_equal(options_of(unpickled("solver_options")).start, np.ones(3))
    limited = unpickled("solver_limit")
    assert limited.solve().status is gx.Status.ITERATION_LIMIT
    assert_optimal(limited.solve(max_iter=None))
