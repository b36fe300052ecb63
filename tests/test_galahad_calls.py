import contextlib
import io
import itertools
import threading
import warnings

import numpy as np
import pytest
import scipy.sparse as sp

import galahad_xp as gx
from benchmarks import judge, workloads
from galahad_xp import cqp, dqp, lsqp, qp, qpa, qpb, qpc
from galahad_xp.backends.host.ldl import numeric

from . import problems
from .galahad_calls import call, seeded_case, stored

EXAMPLE, X = problems.example(), np.array([2, 9, 17]) / 13
MEDIUM = problems.planted(1, n=90, m=50, density=0.03).qp
SEPARABLE = problems.planted(2, n=150, m=20, density=0.04, diagonal=True).qp
INF = np.inf


def zeros():
    return np.zeros(3), np.zeros(2), np.zeros(3)


def fails(code, message, package, problem=EXAMPLE, options=None, **keywords):
    with pytest.warns(RuntimeWarning, match=message):
        answer, inform = call(package, problem, options, **keywords)
    assert inform["status"] == code
    assert len(answer) == 6
    return inform


@pytest.mark.parametrize("package", [qpa, qpb, qpc, cqp, dqp, qp], ids=repr)
def test_the_example(package):
    start = zeros()
    (x, c, y, z, x_stat, c_stat), inform = call(package, EXAMPLE, start=start)
    assert all(found is given for found, given in zip((x, y, z), start, strict=True))
    np.testing.assert_allclose(np.r_[x, c, y, z], np.r_[X, 1, 2, np.array([1, 60]) / 13, 0, 0, 0], atol=1e-7)
    assert (x_stat.tolist(), c_stat.tolist(), x_stat.dtype) == ([0, 0, 0], [-1, -1], np.int32)
    assert (inform["status"], inform["obj"]) == (0, pytest.approx(6.346154))
    assert 0 < inform["time"]["clock_solve"] <= inform["time"]["clock_total"]
    package.terminate()


def test_the_l1_examples():
    (H, H_val), (A, A_val) = stored(EXAMPLE.H, "coordinate", lower=True), stored(EXAMPLE.A, "coordinate")

    def solve(function, *weights, x_u=EXAMPLE.x_u, **options):
        qpa.load(3, 2, *H, *A, qpa.initialize() | options)
        return function(3, 2, 1.0, EXAMPLE.g, 4, H_val, *weights, 4, A_val, *EXAMPLE[3:6], x_u, *zeros())[0]

    for x in (solve(qpa.solve_l1qp, 1.0, 1.0), solve(qpa.solve_bcl1qp, 1.0)):
        np.testing.assert_allclose(x, np.array([18, -13, 12]) / 23)
    wanted = {"merit": 2.652174, "obj": 0.608696, "infeas_g": 2.043478, "num_g_infeas": 1, "num_b_infeas": 0}
    assert {key: qpa.information()[key] for key in wanted} == pytest.approx(wanted, abs=1e-6)
    np.testing.assert_allclose(solve(qpa.solve_l1qp, 1.0, 1.0, solve_qp=True), X)
    tight = np.array([0.2, INF, 2])
    assert solve(qpa.solve_l1qp, 3.0, 0.0, x_u=tight)[0] > 0.4
    assert solve(qpa.solve_l1qp, 3.0, 0.0, x_u=tight, solve_within_bounds=True)[0] == pytest.approx(0.2)


def test_the_front_end_example():
    options = {"quadratic_programming_solver": "QPA", "scale": 7, "presolve": True, "infinity": 1e20}
    answer, inform = call(qp, problems.example(H=[[1, 1, 0], [1, 2, 0], [0, 0, 3]]), options)
    np.testing.assert_allclose(answer[0], np.array([1, 15, 19]) / 17)
    assert (f"{inform['obj']:.4f}", inform["qpa_inform"]["iter"] > 0) == ("5.4706", True)
    assert min(inform["time"][phase] for phase in ("clock_scale", "clock_presolve")) > 0


@pytest.mark.parametrize(("package", "name"), [(lsqp, "solve_qp"), (cqp, "solve_sldqp"), (dqp, "solve_sldqp")])
def test_least_distance(package, name):
    A, A_val = stored(EXAMPLE.A, "dense")
    package.load(3, 2, *(() if package is lsqp else ("zero", 0, None, None, None)), *A, package.initialize())
    answer = getattr(package, name)(3, 2, 1.0, EXAMPLE.g, np.ones(3), np.ones(3), 6, A_val, *EXAMPLE[3:7], *zeros())
    np.testing.assert_allclose(answer[0], [1, 0, 2], atol=1e-7)
    assert package.information()["obj"] == pytest.approx(2)
    assert set(np.r_[answer[4], answer[5]]) <= {-1, 0, 1}


def test_lsqp_with_no_objective_finds_the_centre():
    answer, inform = call(lsqp, problems.example(np.zeros((3, 3)), np.zeros(3), 0))
    np.testing.assert_allclose(answer[0], [-0.373813, 2.301317, -0.301317], atol=1e-6)
    assert (inform["potential"], inform["feasible"]) == (pytest.approx(0.714927, abs=1e-6), True)


@pytest.mark.parametrize("seed", range(40))
def test_every_pair_of_storage_schemes(seed):
    _, problem, (H, A) = seeded_case(seed)
    (x, _, y, z, *_), _ = call(cqp, problem, schemes=(H.upper(), A.title()))
    assert judge.residuals(problem, x, y, z).relative <= 1e-8


def test_duplicates_are_summed():
    H = {"H_type": "coordinate", "H_ne": 6, "H_row": [0, 1, 2, 2, 2, 1], "H_col": [0, 1, 1, 2, 1, 1], "H_ptr": None}
    A = {"A_type": "sparse_by_rows", "A_ne": 5, "A_row": None, "A_col": [0, 1, 0, 1, 2], "A_ptr": [0, 3, 5]}
    qpa.initialize()
    qpa.load(n=3, m=2, **H, **A)
    values = 6, [1, 1, 0.5, 3, 0.5, 1], 5, [1, 1, 1, 1, 1]
    np.testing.assert_allclose(qpa.solve_qp(3, 2, 1, EXAMPLE.g, *values, *EXAMPLE[3:7], *zeros())[0], X)


def test_the_analysis_is_reused(monkeypatch):
    call(cqp, MEDIUM, {"remove_dependencies": False, "crossover": False})
    monkeypatch.setattr(numeric, "choose_order", None)
    changed = MEDIUM._replace(H=2 * MEDIUM.H, A=MEDIUM.A * 1.001, g=MEDIUM.g + 0.1)
    (x, _, y, z, *_), inform = call(cqp, changed, load=False)
    assert judge.residuals(changed, x, y, z).relative <= 1e-8
    assert inform["nfacts"] > inform["iter"] > 0
    assert sum(MEDIUM.A.shape) < inform["factorization_real"] < sum(MEDIUM.A.shape) ** 2


def test_cupy_in_gives_cupy_out(counts):
    import cupy

    (H, H_val), (A, A_val) = stored(EXAMPLE.H, "dense", lower=True), stored(EXAMPLE.A, "coordinate")
    g, H_val, A_val, *rest = map(cupy.asarray, (EXAMPLE.g, H_val, A_val, *EXAMPLE[3:7], *zeros()))
    cqp.load(3, 2, *H, "coordinate", 4, cupy.asarray(A[2]), cupy.asarray(A[3]), None, cqp.initialize())
    answer = cqp.solve_qp(3, 2, 1.0, g, 6, H_val, 4, A_val, *rest)
    assert all(isinstance(part, cupy.ndarray) for part in answer)
    assert answer[0] is rest[4]
    assert counts["kernels"] > 0
    np.testing.assert_allclose(answer[0].get(), X)


def test_status_codes():
    fails(-3, "unknown H_type", qpa, schemes=("banded", "dense"))
    fails(-3, r"g\[1\] is nan", qpa, EXAMPLE._replace(g=np.array([0, np.nan, 0])))
    fails(-4, "above its upper", qpa, EXAMPLE._replace(x_l=np.array([2.0, 0, 0])))
    fails(-15, "not positive semidefinite", cqp, workloads.ncvxqp(20))
    fails(-15, "not positive definite", dqp, problems.planted(0, rank=3).qp)
    for package in (qpa, qpb, qpc, cqp, dqp):
        fails(-5, "No point meets", package, problems.infeasible(0))
        fails(-18, "iteration limit", package, MEDIUM, {"maxit": 1})
        fails(-19, "time limit", package, MEDIUM, {"clock_time_limit": 0.0})
        fails(-19, "cpu_time_limit", package, MEDIUM, {"cpu_time_limit": 0.0})
    for package in (qpa, qpb, cqp, qp):
        fails(-7, "without limit", package, problems.unbounded(5))
    fails(-7, "obj_unbounded", qpb, MEDIUM, {"obj_unbounded": 1e9})
    fails(-26, "use one of", qp, options={"quadratic_programming_solver": "other"})
    fails(-61, "strategies", qp, options={"scale": 8})
    for code, solver in enumerate(["qpa", "qpb", "qpc", "cqp", "dqp"], 63):
        inform = fails(-code, "iteration limit", qp, MEDIUM, {"quadratic_programming_solver": solver, "maxit": 1})
        assert inform[f"{solver}_inform"]["status"] == -18


@pytest.mark.parametrize(
    ("package", "target", "fault", "code"),
    [
        (cqp, "backends.host.ldl.numeric.choose_order", MemoryError, -1),
        (cqp, "linalg.forms.SparseAugmented._analyse", RuntimeError, -9),
        (cqp, "linalg.forms.SparseAugmented.factorize", None, -10),
        (cqp, "linalg.refinement._error", RuntimeError, -11),
        (cqp, "methods.interior_point.method._PATIENCE", 0, -16),
        (qpa, "methods.active_set.method._ITERATIONS_PER_TERM", 0, -17),
        (qp, "transforms.presolve.RowActivity._tighten", RuntimeError, -62),
    ],
)
def test_breakdowns_become_status_codes(monkeypatch, package, target, fault, code):
    def broken(*_):
        if fault:
            raise fault("planted")

    monkeypatch.setattr(f"galahad_xp.{target}", 0 if fault == 0 else broken)
    fails(
        code,
        "status",
        package,
        MEDIUM,
        {"presolve": True} if package is qp else {"crossover": False} if package is cqp else {},
    )


@pytest.mark.parametrize(
    ("H", "code", "message"),
    [
        (("coordinate", 1, [0], [1], None), -23, "above the diagonal"),
        (("coordinate", 1, [3], [1], None), -3, r"H_row\[0\] is 3"),
        (("coordinate", 2, [0], [0], None), -3, "must have 2 entries"),
        (("sparse_by_rows", 1, None, [0], [1, 2, 2, 2]), -3, "must start at 0"),
    ],
)
def test_a_bad_pattern(H, code, message):
    with pytest.warns(RuntimeWarning, match=message):
        qpa.load(3, 0, *H, "dense", 0, None, None, None, qpa.initialize())
    assert qpa.information()["status"] == code


def test_calls_out_of_order_and_threads():
    def elsewhere():
        for function in (qpa.information, qpa.terminate, lambda: call(qpa, EXAMPLE, load=False)):
            with pytest.raises(RuntimeError, match=r"needs qpa\.initialize"):
                function()
        qpa.initialize()
        with pytest.raises(RuntimeError, match=r"needs qpa\.load"):
            call(qpa, EXAMPLE, load=False)
        finished.append(call(qpa, MEDIUM)[1]["status"])

    finished = []
    call(qpa, EXAMPLE)
    thread = threading.Thread(target=elsewhere)
    thread.start()
    thread.join()
    assert finished == [0]
    np.testing.assert_allclose(call(qpa, EXAMPLE, load=False)[0][0], X)


def test_option_keys_and_types_are_checked():
    with pytest.warns(RuntimeWarning, match="did you mean 'maxit'"):
        call(qpa, EXAMPLE, {"max_it": 3})
    with pytest.warns(RuntimeWarning, match=r"options\['sls_options'\]"):
        call(qpa, EXAMPLE, {"sls_options": {"bogus": 3}})
    with pytest.raises(TypeError, match="maxit"):
        call(qpa, EXAMPLE, {"maxit": "many"})


def work(package, problem, options):
    """The counts, and the objective at each iteration."""
    with contextlib.redirect_stdout(io.StringIO()) as log:
        inform = call(package, problem, options | {"print_level": 1})[1]
    assert inform["status"] == 0
    objectives = [line.split()[1] for line in log.getvalue().splitlines()]
    return objectives, [inform.get(key) for key in ("iter", "cg_iter", "nfacts", "nmods", "factorization_real")]


HARD = problems.planted(3, n=40, m=30, condition=1e4).qp
HARD = HARD._replace(
    A=HARD.A * np.geomspace(1, 1e-4, 30)[:, None],
    c_l=HARD.c_l * np.geomspace(1, 1e-4, 30),
    c_u=HARD.c_u * np.geomspace(1, 1e-4, 30),
)
STIFF = workloads.ncvxqp(200, rows=0.75, convex=1)


@pytest.mark.parametrize(
    ("package", "problem", "base", "key", "values"),
    [
        (qpa, MEDIUM, {}, "precon", [1, 2, 3, 4]),
        (qpa, MEDIUM, {"precon": 3}, "nsemib", [1, 40]),
        (qpa, MEDIUM, {}, "full_max_fill", [0, 100]),
        (qpa, MEDIUM, {}, "factor", [1, 2]),
        (qpa, MEDIUM, {}, "max_sc", [2, 75]),
        (qpa, problems.planted(1, rank=5).qp, {}, "cold_start", [1, 2, 3, 4]),
        (qpa, HARD, {"cold_start": 4}, "deletion_strategy", [0, 1, 3]),
        (qpa, MEDIUM, {"precon": 1}, "cg_maxit", [8, -1]),
        (qpa, MEDIUM, {"precon": 1}, "inner_stop_relative", [0.5, 1e-6]),
        (qpa, STIFF, {"cold_start": 1, "maxit": 9999}, "randomize", [False, True]),
        (qpa, STIFF, {"cold_start": 1, "maxit": 9999}, "infeas_check_interval", [2, 1000]),
        (qpa, STIFF, {"cold_start": 1, "maxit": 9999, "infeas_check_interval": 5}, "increase_rho_g_factor", [1.1, 4.0]),
        (
            qpa,
            STIFF,
            {"cold_start": 1, "maxit": 9999, "infeas_check_interval": 5},
            "infeas_g_improved_by_factor",
            [0.1, 9.0],
        ),
        (lsqp, SEPARABLE, {}, "factor", [1, 2]),
        (lsqp, SEPARABLE, {"factor": 1}, "max_col", [1, 35]),
        (lsqp, SEPARABLE, {}, "just_feasible", [False, True]),
        (lsqp, SEPARABLE, {"stop_p": 1.0, "stop_d": 1.0}, "stop_c", [1.0, 1e-9]),
        (cqp, MEDIUM, {"stop_abs_p": 1.0, "stop_abs_c": 1e3}, "stop_abs_d", [1.0, 1e-9]),
        (cqp, MEDIUM, {"stop_rel_p": 0.1, "stop_rel_d": 0.1}, "stop_rel_c", [0.1, 1e-9]),
        (cqp, MEDIUM, {}, "crossover", [False, True]),
        (cqp, MEDIUM, {}, "perturb_h", [0.0, 1.0]),
        (qpb, MEDIUM, {}, "muzero", [1e-2, 1e4]),
        (qpb, MEDIUM, {}, "initial_radius", [1e-3, 1e3]),
        (dqp, MEDIUM, {}, "rho", [0.0, 0.1]),
    ],
)
def test_an_option_changes_the_work(package, problem, base, key, values):
    for first, second in itertools.combinations([work(package, problem, base | {key: value}) for value in values], 2):
        assert first != second


def test_a_loose_tolerance_does_not_stop_at_a_saddle():
    none = np.zeros(0)
    saddle = judge.QP(np.diag([1.0, -1.0]), np.zeros(2), np.zeros((0, 2)), none, none, -np.ones(2), np.ones(2), 0)
    inform = call(qpb, saddle, {"stop_p": 0.1, "stop_d": 0.1, "stop_c": 1e-4})[1]
    assert (inform["status"], inform["obj"]) == (0, pytest.approx(-0.5, abs=1e-3))


def test_infinity_and_identical_bounds():
    problem = judge.QP(
        sp.eye_array(2),
        np.array([-500.0, 0]),
        np.zeros((0, 2)),
        *np.zeros((2, 0)),
        np.array([0, 1.0]),
        np.array([100, 1.2]),
        0,
    )
    np.testing.assert_allclose(call(cqp, problem)[0][0], [100, 1])
    np.testing.assert_allclose(call(cqp, problem, {"infinity": 50.0, "identical_bounds_tol": 0.5})[0][0], [500, 1.1])


def test_indicators_and_feasol():
    def near(**options):
        x, *_, x_stat, _ = call(cqp, EXAMPLE, {"indicator_type": 1, "indicator_tol_p": 0.7} | options)[0]
        return x[2], x_stat[2]

    assert near() == (pytest.approx(X[2]), 1)
    assert near(feasol=True)[0] == pytest.approx(X[2])  # on its bound, it would break the equality
    assert near(indicator_type=2)[1] == near(indicator_type=3)[1] == 0
    assert near(indicator_type=3, indicator_tol_tapia=1.5)[1] == 1


def test_remove_dependencies():
    twice = EXAMPLE._replace(A=EXAMPLE.A[[0, 1, 1]], c_l=EXAMPLE.c_l[[0, 1, 1]], c_u=EXAMPLE.c_u[[0, 1, 1]])
    (removed, inform), (kept, _) = (
        call(cqp, twice, {"remove_dependencies": flag, "crossover": False}) for flag in (True, False)
    )
    assert (np.count_nonzero(removed[2]), np.count_nonzero(kept[2])) == (2, 3)
    assert inform["non_negligible_pivot"] == pytest.approx(1)


def test_a_warm_start():
    answer, cold = call(qpa, MEDIUM, {"cold_start": 0})
    assert call(qpa, MEDIUM, load=False)[1]["iter"] <= 1 < cold["iter"]
    assert call(qpa, MEDIUM, {"cold_start": 0}, x_stat=answer[4], c_stat=answer[5])[1]["iter"] <= 1


def test_printing(capsys):
    call(cqp, MEDIUM)
    assert not capsys.readouterr().out
    call(cqp, MEDIUM, {"print_level": 1, "prefix": '"run: "', "start_print": 2, "stop_print": 3})
    assert [line.split()[:2] for line in capsys.readouterr().out.splitlines()] == [
        ["run:", "iter"],
        ["run:", "2"],
        ["run:", "3"],
    ]
    call(cqp, MEDIUM, {"print_level": 2})
    assert "factorisations" in capsys.readouterr().out
    call(cqp, MEDIUM, {"print_level": 2, "out": -1})
    assert not capsys.readouterr().out


def test_problem_files_are_generated(tmp_path):
    paths = tmp_path / "A.SIF", tmp_path / "a.qplib"
    names = {"sif_file_name": str(paths[0]), "qplib_file_name": str(paths[1])}
    call(cqp, EXAMPLE, names | {"generate_sif_file": True, "generate_qplib_file": True})
    for path in paths:
        np.testing.assert_allclose(gx.solve(gx.read(path)).x, X)


def through_the_front_end(g, x_u, x, z, presolve=False, **inner):
    """Minimise g'x + (x1² + x2²) / 2, with x0 >= 0 and x1 + x2 >= 1."""
    options = qp.initialize() | {"quadratic_programming_solver": "cqp", "presolve": presolve}
    options["cqp_options"] |= inner
    qp.load(3, 1, "diagonal", 3, None, None, None, "dense", 3, None, None, None, options)
    return qp.solve_qp(3, 1, 0.0, g, 3, [0, 1, 1], 3, [0, 1, 1], [1], [INF], [0, -INF, -INF], x_u, x, [0], z)[0]


def test_a_relative_tolerance_is_not_met_by_a_diagnosis():
    with warnings.catch_warnings(action="ignore"):
        through_the_front_end([-1, 0, 0], [INF] * 3, [0] * 3, [0] * 3, presolve=True, stop_abs_p=1e-9)
    assert qp.information()["status"] == -7


def test_one_array_may_start_both_x_and_z():
    start = np.zeros(3)
    assert through_the_front_end([1, 0, 0], [INF] * 3, start, start) == pytest.approx([0, 0.5, 0.5], abs=1e-5)


def test_the_front_end_heeds_its_solvers_infinity():
    x = through_the_front_end([1, -200, 0], [INF, 100, INF], [0] * 3, [0] * 3, infinity=50.0)
    assert x[1] == pytest.approx(200)
