"""`optimal` means that x is the minimiser: far from the origin, beside a huge variable, or with a poor H."""

import csv
import dataclasses
import os
from fractions import Fraction

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp

import galahad_xp as gx
from benchmarks import judge, workloads
from galahad_xp.backends.host.accurate import AccurateSaddle
from galahad_xp.methods.report import Report

from . import disturbed, problems
from .support import ROOT, as_qp, assert_infeasible, assert_solved, assert_unbounded, public_set, require_module

INF = np.inf
FOLDER = ROOT / "tests/data/hard_cases"
HARD_CASES = {row["file"]: row for row in csv.DictReader((FOLDER / "expected.csv").read_text().splitlines())}
EXAMPLES = 8 * int(os.environ.get("GALAHAD_XP_EXAMPLES", "25"))


def by_solve(qp):
    result = gx.solve(*qp)
    return result.status, result.x


def by_solver(qp):
    """After a neighbour, so that the solve is a warm one."""
    solver = gx.Solver(*qp._replace(g=qp.g * 1.001))
    solver.solve()
    solver.update(g=qp.g)
    result = solver.solve()
    return result.status, result.x


def by_batch(qp):
    results = gx.solve_batch(*qp._replace(g=np.stack([qp.g * 1.001, qp.g])))
    return results.status[1], results.x[1]


def by_cvxpy(qp):
    require_module("cvxpy")
    import cvxpy as cp

    x = cp.Variable(qp.g.size)
    terms = sp.vstack([sp.eye_array(qp.g.size), sp.csr_array(qp.A)], format="csr")
    lower, upper = np.r_[qp.x_l, qp.c_l], np.r_[qp.x_u, qp.c_u]
    equal = lower == upper
    has_l, has_u = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
    rows = [terms[equal] @ x == lower[equal]] if equal.any() else []
    rows += [terms[has_l] @ x >= lower[has_l]] if has_l.any() else []
    rows += [terms[has_u] @ x <= upper[has_u]] if has_u.any() else []
    model = cp.Problem(cp.Minimize(cp.quad_form(x, cp.psd_wrap(qp.H)) / 2 + qp.g @ x), rows)
    model.solve(solver=gx.interop.cvxpy.GalahadXP())
    return model.status, x.value


WAYS = [by_solve, by_solver, by_batch, by_cvxpy]


def made(H, g, A, c_l, c_u, x_l=None):
    problem = gx.Problem(H, g, A, c_l, c_u, x_l)
    return as_qp(problem)._replace(H=sp.csr_array(problem.H))


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", HARD_CASES)
def test_hard_cases(way, name):
    qp, least = judge.load_mat(FOLDER / name), float(HARD_CASES[name]["objective"])
    status, x = way(qp)
    assert status in HARD_CASES[name]["status"].split(" or ")
    if status == "optimal":
        assert judge.violation(qp, x) <= 1e-8
        assert judge.exact_objective(qp, x) <= least + 1e-4 * abs(least) + 1e-12


@pytest.mark.slow
def test_greenbea():
    problem = gx.read(public_set("hard_cases") / "greenbea.mps.gz")
    result = gx.solve(problem)
    assert (result.status, result.obj) == ("optimal", pytest.approx(-72555248.12984587, rel=1e-8))
    assert judge.violation(as_qp(problem), result.x) <= 1e-8


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("size", [100, 300])
def test_a_fit_far_from_the_origin(way, size):
    k = np.arange(size)
    y = 1000 + np.sin(k) / 10 + k / 300
    status, x = way(made(np.eye(size), -y, np.diff(np.eye(size), axis=0), 0, None))
    assert status == "optimal"
    np.testing.assert_allclose(x, scipy.optimize.isotonic_regression(y).x, rtol=0, atol=1e-9)


@pytest.mark.parametrize("method", ["interior_point", "active_set", "trust_region", "crossover", "dual_projection"])
@pytest.mark.parametrize("tolerance", [{}, {"tol_rel": 1e-8}], ids=["default", "given"])
def test_a_method_finds_a_fit_far_from_the_origin(method, tolerance):
    y = 1e5 + np.sin(np.arange(40)) / 10 + np.arange(40) / 100
    result = gx.solve(np.eye(40), -y, np.diff(np.eye(40), axis=0), 0, method=method, **tolerance)
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, scipy.optimize.isotonic_regression(y).x, rtol=0, atol=1e-6)


@pytest.mark.parametrize("way", WAYS)
def test_an_optimum_of_zero(way):
    v = np.array([0.3, -0.1, 0.7])
    status, x = way(made(np.outer(v, v), None, [[1, 1, 1]], 1, 1))
    assert (status, abs(v @ x) < 1e-13, x.sum()) == ("optimal", True, pytest.approx(1, abs=1e-13))


@pytest.mark.parametrize("way", WAYS)
def test_a_large_variable_hides_no_violation(way):
    qp = made(None, [1, 1, 1], [[0, 1, 1], [0, 1, 1]], [1, -INF], [INF, 0], [1e9, -5, -5])
    assert way(qp)[0] == "infeasible"


@pytest.mark.parametrize("way", WAYS)
def test_a_far_solution_is_no_conflict(way):
    status, x = way(made(None, [1, 1], [[1, -1], [1, -1.000001]], [1, -INF], [INF, 0], 0))
    assert (status, x) == ("optimal", pytest.approx([1e6 + 1, 1e6], rel=1e-7))
    identity = np.eye(40)
    status, x = way(made(identity, None, identity - 2 * np.eye(40, k=-1), identity[0], identity[0]))
    assert (status, x) == ("optimal", pytest.approx(2.0 ** np.arange(40), rel=1e-12))


def test_disturbed_problems_get_their_minimisers():
    counts = disturbed.campaign(range(EXAMPLES))
    assert counts["right"] + counts["inaccurate"] == EXAMPLES
    assert counts["inaccurate"] <= EXAMPLES // 1000


@pytest.mark.parametrize(("lower", "upper"), [(0, 1), (-1e4, 1e4), (-1e9, 1e9)])
@pytest.mark.parametrize("seed", range(4))
def test_a_riskless_portfolio_is_found_at_once_and_with_modest_weights(seed, lower, upper):
    H = np.cov(0.01 * np.random.default_rng(seed).normal(size=(30, 4)))
    result = gx.solve(H, None, np.ones(30), 1, 1, lower, upper)
    assert (result.status, result.x.sum()) == ("optimal", pytest.approx(1, abs=1e-14))
    assert np.abs(H @ result.x).max() <= 1e-17
    assert np.abs(result.x).max() < 10
    assert result.iterations <= 20


@pytest.mark.parametrize("seed", range(4))
def test_the_working_set_method_stops_at_the_rounding_of_a_vanishing_gradient(seed):
    H = np.cov(0.01 * np.random.default_rng(seed).normal(size=(30, 4)))
    result = gx.solve(H, None, np.ones(30), 1, 1, 0, 1, method="active_set", max_iter=200)
    assert result.status == "optimal"
    assert np.abs(H @ result.x).max() <= 1e-17


def unbalanced_transport(side):
    A = np.vstack([np.kron(np.eye(side), np.ones(side)), np.kron(np.ones(side), np.eye(side))])
    rng = np.random.default_rng(0)
    costs, amounts = rng.integers(1, 6, side**2), A @ rng.integers(0, 3, side**2)
    amounts[0] += 1e-5
    return gx.Problem(None, costs, A, amounts, amounts, 0)


def test_a_slight_conflict_is_proved():
    problem = unbalanced_transport(30)
    assert_infeasible(as_qp(problem), gx.solve(problem))


def test_a_slight_conflict_is_suspected_once_the_iteration_is_stuck(monkeypatch):
    problem = unbalanced_transport(12)
    result = gx.solve(problem, method="interior_point")
    assert_infeasible(as_qp(problem), result)
    monkeypatch.setattr("galahad_xp.methods.interior_point.method._SWOLLEN", np.inf)
    assert result.iterations < 0.7 * gx.solve(problem, method="interior_point").iterations


def test_a_lone_variable_that_is_held_far_out_does_not_inflate_the_multipliers():
    case = disturbed.disturbed(1980)
    assert "unrelated_variable" in case.kinds
    assert disturbed.outcome(case, gx.solve(*case.qp)) == "right"


@pytest.mark.parametrize("kind", disturbed.DISTURBANCES)
def test_each_disturbance_in_a_batch_and_by_interior_point(kind):
    for seed in range(6):
        case = disturbed.disturbed(seed, (kind,))
        assert disturbed.outcome(case, gx.solve(*case.qp, method="interior_point")) == "right"
        assert disturbed.outcome(case, gx.solve_batch(*case.qp._replace(g=np.stack([case.qp.g] * 2)))[1]) == "right"


@pytest.mark.parametrize("kind", ["moved_origin", "unrelated_variable", "other_units"])
def test_the_verifier_refuses_a_point_that_is_off_by_a_thousandth(kind):
    from galahad_xp.driver.path import judged
    from galahad_xp.model.options import Options
    from galahad_xp.model.problem import Point

    for seed in range(10):
        case = disturbed.disturbed(seed, (kind,))
        result, problem = gx.solve(*case.qp), gx.Problem(*case.qp)
        multipliers = np.r_[result.z, result.y]
        assert judged(problem, Point(result.x, multipliers), Options()).success
        moved = result.x.copy()
        free = np.flatnonzero(result.x_stat[:-1] == 0)
        moved[free] += 1e-3 if kind == "moved_origin" else 1e3 * case.allowed[free]
        assert not free.size or not judged(problem, Point(moved, multipliers), Options()).success


def test_a_given_tolerance_costs_no_extra_work(monkeypatch):
    qp = problems.planted(1, n=270, m=100, density=0.01).qp
    exact = gx.solve(*qp)
    monkeypatch.setattr("galahad_xp.methods.interior_point.method.best_face", None)
    loose = gx.solve(*qp, tol_rel=1e-3)
    assert_solved(qp, loose, 1e-3)
    assert loose.iterations < exact.iterations


def test_the_exact_answer_is_found_at_any_size():
    qp = workloads.obstacle(90)
    result = gx.solve(*qp)
    assert_solved(qp, result, 1e-13)
    assert (result.x[result.x_stat < 0] == qp.x_l[result.x_stat < 0]).all()
    assert not result.z[result.x_stat == 0].any()


def test_the_kernel_refines_its_answer_to_an_ill_conditioned_problem(device):
    qp, x, _, _ = problems.planted(3, n=12, m=8, condition=1e8)
    for result in (gx.solve(*qp, device=device), gx.solve_batch(*qp._replace(g=qp.g[None]), device=device)[0]):
        assert result.method == "dual_active_set"
        assert_solved(qp, result, 1e-13)
        np.testing.assert_allclose(result.x, x, atol=1e-7)


def test_a_tiny_residual_is_never_met_with_advice_to_loosen_the_tolerance(monkeypatch):
    def stuck(qp, _start):
        yield Report(qp.stacked(np.array([1e18, 0])), qp.backend.full(3, 0.0))

    monkeypatch.setattr("galahad_xp.driver.steps.load_method", lambda _: stuck)
    result = gx.solve(np.eye(2), [-1e18, -1], [[1, 1]], 0, method="interior_point", scale=False)
    assert (result.status, result.residuals.relative < 1e-15) == ("inaccurate", True)
    assert "looser" not in result.message


def test_products_in_twice_the_precision():
    rng = np.random.default_rng(0)
    H, A, u = rng.normal(size=(6, 6)), rng.normal(size=(3, 6)), rng.normal(size=9) * 10 ** rng.uniform(-5, 5, 9)
    whole = np.block([[H + H.T, A.T], [A, np.zeros((3, 3))]])
    offset = -whole @ u
    exact = [
        float(sum(Fraction(entry) * Fraction(value) for entry, value in zip(row, u, strict=True)) + Fraction(rest))
        for row, rest in zip(whole, offset, strict=True)
    ]
    np.testing.assert_allclose(AccurateSaddle(H + H.T, A).times_plus(u, offset), exact, rtol=1e-10)


def test_huge_multipliers_on_dependent_rows_excuse_nothing():
    """They cancel, so x = (1, 0) misses its dual equations by the whole gradient."""
    problem = gx.Problem(np.eye(2), [0, 0], [[1, 1], [1, 1]], 1, 1)
    start = dataclasses.replace(gx.solve(problem), x=np.array([1.0, 0]), y=np.array([1e20, -1e20]))
    assert not gx.solve(problem, start=start, method="first_order", tol_rel=1e-8, max_iter=0).success


def test_a_ray_may_bend_the_gradient_of_a_fixed_variable():
    problem = gx.Problem([[0, 1], [1, 4]], [1, -1], x_l=[0, -3], x_u=[np.inf, -3])
    for method in ("auto", "interior_point", "first_order"):
        assert_unbounded(as_qp(problem), gx.solve(problem, method=method))
