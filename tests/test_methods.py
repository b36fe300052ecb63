"""What every method but the dense kernel must do, on every backend and under every transform."""

import numpy as np
import pytest
import scipy.sparse as sp

import galahad_xp as gx
from benchmarks import judge, workloads

from . import problems
from .support import CASES, assert_infeasible, assert_local_minimum, assert_solved, assert_unbounded

METHODS = ["interior_point", "active_set", "trust_region", "crossover", "first_order", "dual_projection"]
NONCONVEX_METHODS = ["auto", "active_set", "trust_region", "crossover"]
REFERENCES = [
    (problems.example(), np.array([2, 9, 17]) / 13, 6.346154),
    (problems.example(H=[[1, 1, 0], [1, 2, 0], [0, 0, 3]]), np.array([1, 15, 19]) / 17, 5.470588),
    (problems.example(H=np.eye(3), g=[-1, 1, -1], f=2.5), [1, 0, 2], 2),
]


def assert_planted(planted, result, tolerance=1e-6):
    assert_solved(planted.qp, result)
    for found, wanted in zip((result.x, result.y, result.z), planted[1:], strict=True):
        np.testing.assert_allclose(found, wanted, atol=tolerance)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", problems.SHAPES)
def test_planted_solution(device, method, shape):
    planted = problems.planted(1, **problems.SHAPES[shape])
    result = gx.solve(*planted.qp, method=method, device=device)
    assert_planted(planted, result, 1e-4 if method == "dual_projection" else 1e-6)
    assert result.method == method


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("presolve", [False, True])
@pytest.mark.parametrize("scale", [True, *range(-7, 8)])
def test_every_scaling_with_and_without_presolve(method, scale, presolve):
    options = {"method": method, "scale": scale, "presolve": presolve}
    for qp, x, objective in REFERENCES:
        result = gx.solve(*qp, **options)
        assert_solved(qp, result)
        np.testing.assert_allclose(result.x, x, atol=1e-6)
        assert result.obj == pytest.approx(objective)
    planted = problems.planted(scale + 7, n=20, m=14, density=0.12)
    assert_planted(planted, gx.solve(*planted.qp, **options), 1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("linear_solver", ["augmented", "schur", "iterative"])
@pytest.mark.parametrize("diagonal", [False, True])
def test_each_linear_solver(method, linear_solver, diagonal):
    planted = problems.planted(2, n=90, m=40, density=0.03, diagonal=diagonal)
    if linear_solver == "iterative" and method in ("active_set", "crossover"):
        with pytest.raises(ValueError, match="updates factors"):
            gx.solve(*planted.qp, method=method, linear_solver=linear_solver)
        return
    assert_planted(planted, gx.solve(*planted.qp, method=method, linear_solver=linear_solver), 1e-5)


@pytest.mark.parametrize("method", ["auto", *METHODS])
@pytest.mark.parametrize("name", CASES)
def test_hard_cases(method, name):
    case, qp = CASES[name], judge.from_case(CASES[name])
    result = gx.solve(*qp, method=method)
    if "does not apply" in result.message:
        least = np.linalg.eigvalsh(qp.H.toarray())[0] / (abs(qp.H).max() or 1)
        assert least < {"interior_point": -1e-10, "first_order": -1e-10, "dual_projection": 1e-10}[method]
        assert not result.success
    elif case["expect"] == "optimal":
        assert_solved(qp, result, status="optimal" if case["convex"] else "locally_optimal")
        assert result.obj == pytest.approx(case["objective"], rel=1e-6, abs=0)
        if case["x"]:
            np.testing.assert_allclose(result.x, case["x"], rtol=0, atol=1e-6 * np.abs(case["x"]).max())
    else:
        {"infeasible": assert_infeasible, "unbounded": assert_unbounded}[case["expect"]](qp, result)


@pytest.mark.parametrize("method", METHODS)
def test_infeasible(device, method):
    qp = problems.infeasible(4)
    assert_infeasible(qp, gx.solve(*qp, method=method, device=device))


@pytest.mark.parametrize("method", METHODS[:-1])
def test_unbounded(device, method):
    qp = problems.unbounded(5)
    assert_unbounded(qp, gx.solve(*qp, method=method, device=device))


@pytest.mark.parametrize("method", NONCONVEX_METHODS)
def test_nonconvex(device, method):
    qp = workloads.ncvxqp(40 if device == "cpu" else 16, convex=0.5)  # the emulated devices are slow
    assert_local_minimum(qp, gx.solve(*qp, method=method, device=device))


@pytest.mark.parametrize("method", NONCONVEX_METHODS)
@pytest.mark.parametrize(
    ("H", "x_l", "least"),
    [
        ([[-2, 0], [0, -2]], -1, -2),
        ([[2, 0], [0, -2]], -1, -1),
        ([[-2, 0], [0, -2]], 0, -2),
        ([[0, -1], [-1, 0]], 0, -1),
    ],
)
def test_a_saddle_or_maximum_at_the_start_is_left(method, H, x_l, least):
    for working_set in ("active", "empty"):
        result = gx.solve(H, [0, 0], x_l=x_l, x_u=1, method=method, start=[0, 0], working_set=working_set)
        assert (result.status, result.obj) == ("locally_optimal", pytest.approx(least))


@pytest.mark.parametrize("method", METHODS)
def test_a_start_near_the_answer_saves_iterations(method):
    qp = problems.planted(3, n=40, m=30).qp
    cold = gx.solve(*qp, method=method)
    moved = qp._replace(g=qp.g * 1.0001)
    warm = gx.solve(*moved, method=method, start=cold)
    assert_solved(moved, warm)
    if method != "trust_region":  # whose start must be interior to be of use
        assert warm.iterations < cold.iterations


def test_crossover_is_exact():
    planted = problems.planted(4, n=60, m=40, rank=5, degenerate=True)
    qp, result = planted.qp, gx.solve(*planted.qp, method="crossover", polish=False)
    assert_solved(qp, result, 1e-13)
    assert (result.x[result.x_stat < 0] == qp.x_l[result.x_stat < 0]).all()
    assert (result.x[result.x_stat > 0] == qp.x_u[result.x_stat > 0]).all()
    assert not result.z[result.x_stat == 0].any()
    assert not result.y[result.c_stat == 0].any()


def test_crossover_keeps_its_start_if_it_cannot_finish():
    qp = problems.planted(4, n=60, m=80, rank=0, degenerate=True).qp
    first = gx.solve(*qp, method="interior_point", polish=False)
    result = gx.solve(*qp, method="crossover", polish=False, max_iter=first.iterations + 1)
    assert_solved(qp, result, first.residuals.relative * 1.01)


def test_dual_projection_needs_no_factorisation_for_a_projection(device, monkeypatch):
    monkeypatch.setattr("galahad_xp.backends.base.Backend.sparse_ldl", None)
    qp = workloads.polyhedron_projection(200)
    result = gx.solve(*qp, method="dual_projection", linear_solver="iterative", device=device)
    assert_solved(qp, result)


@pytest.mark.slow
def test_dual_projection_does_not_end_with_the_factorisation_that_it_has_spared(monkeypatch):
    monkeypatch.setattr("galahad_xp.methods.dual_projection._LEAST_SIZE_FOR_CG", 1000)
    monkeypatch.setattr("galahad_xp.linalg.forms.SparseAugmented.factorize", lambda *_: pytest.fail("it factorised"))
    qp = workloads.polyhedron_projection(10_000)
    assert_solved(qp, gx.solve(*qp, method="dual_projection"))


def test_auto_chooses_by_convexity_size_and_start():
    convex = problems.planted(0).qp
    first = gx.solve(*convex)
    assert first.method == "dual_active_set"
    assert gx.solve(*problems.planted(0, rank=3).qp).method == "dual_active_set"
    again = gx.solve(*convex, start=first)
    assert (again.method, again.iterations) == ("dual_active_set", 0)
    sparse = workloads.obstacle(20)
    first = gx.solve(*sparse)
    assert first.method == "interior_point"
    assert gx.solve(*sparse, start=first).method.endswith("active_set")
    assert gx.solve(*workloads.ncvxqp(40)).method == "active_set"
    assert gx.solve(*workloads.ncvxqp(400)).method == "trust_region"


def test_auto_tries_another_method_when_the_first_fails(monkeypatch):
    monkeypatch.setattr("galahad_xp.methods.interior_point.method._PATIENCE", 0)
    qp = problems.planted(0).qp
    assert gx.solve(*qp, method="interior_point", polish=False).status == "inaccurate"
    result = gx.solve(*qp, polish=False)
    assert_solved(qp, result)
    assert result.method == "active_set"


def test_more_starts_find_the_global_minimum():
    rng = np.random.default_rng(3)
    root, g = rng.normal(size=(10, 10)), rng.normal(size=10)
    H, corners = -root @ root.T, 2.0 * (np.arange(1024)[:, None] >> np.arange(10) & 1) - 1
    least = (((corners @ H) * corners).sum(axis=1) / 2 + corners @ g).min()
    one, many, again = (gx.solve(H, g, x_l=-1, x_u=1, start=corners[0], starts=k) for k in (1, 100, 100))
    assert one.obj > many.obj == pytest.approx(least)
    assert (many.x == again.x).all()


def test_just_feasible_stops_early():
    qp = problems.planted(5, n=30, m=20).qp
    result = gx.solve(*qp, just_feasible=True)
    assert (result.status, "first feasible" in result.message) == ("interrupted", True)
    assert judge.residuals(qp, result.x, result.y, result.z).primal <= 1e-7
    assert result.iterations < gx.solve(*qp).iterations


def test_indicators():
    # The first bound holds x firmly. The second is just 1e-7 away.
    data = sp.eye_array(3), [1, -1 - 1e-7, 0], None, None, None, [1, 1, -1]
    planted = problems.planted(6)
    for indicator in ("primal", "primal_dual", "tapia"):
        result = gx.solve(*planted.qp, indicator=indicator, polish=False, tol_rel=1e-10)
        ranged = planted.qp.x_l < planted.qp.x_u
        assert (result.x_stat[ranged] == -np.sign(planted.z)[ranged]).all()
    assert gx.solve(*data, indicator="primal").x_stat.tolist() == [-1, -1, 0]
    assert gx.solve(*data, indicator="primal_dual").x_stat.tolist() == [-1, 0, 0]


def test_dual_projection_returns_where_its_multipliers_only_creep():
    planted = problems.planted(51873, n=3, m=27, rank=3, density=0.3, condition=1e6)
    result = gx.solve(*planted.qp, method="dual_projection", presolve=True, scale=3, max_iter=1000)
    assert result.status in ("optimal", "inaccurate")
