"""A problem with a far solution gets no certificate, and one with no solution gets one that holds to rounding."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import galahad_xp as gx
from benchmarks import judge
from benchmarks.judge import QP
from galahad_xp.driver.steps import Step
from galahad_xp.transforms.units import natural_units
from galahad_xp.verify.certificates import farkas_vector
from galahad_xp.verify.evidence import proof_of_infeasibility, proof_of_unboundedness

from . import problems
from .support import as_qp, assert_infeasible, assert_unbounded

INF = np.inf
NEAR_ROUNDING = 1e-14


def assert_exact_conflict(qp, result):
    assert_infeasible(qp, result)
    y, z = result.certificate.y, result.certificate.z
    assert (np.abs(qp.A.T @ y + z) <= NEAR_ROUNDING * (abs(qp.A).T @ np.abs(y))).all()


def assert_exact_ray(qp, ray):
    change, allowed = qp.A @ ray, NEAR_ROUNDING * (abs(qp.A) @ np.abs(ray))
    assert (change >= -allowed)[np.isfinite(qp.c_l)].all()
    assert (change <= allowed)[np.isfinite(qp.c_u)].all()
    assert (np.abs(qp.H @ ray) <= NEAR_ROUNDING * (abs(qp.H) @ np.abs(ray))).all()
    assert qp.g @ ray < 0


def moved(qp, seed):
    shift = np.random.default_rng([seed, 1]).uniform(-1e6, 1e6, qp.g.size)
    rows = qp.A @ shift
    return QP(qp.H, qp.g - qp.H @ shift, qp.A, qp.c_l + rows, qp.c_u + rows, qp.x_l + shift, qp.x_u + shift, 0.0)


def with_a_large_variable(qp, _seed):
    H = scipy.linalg.block_diag(sp.csr_array(qp.H).toarray(), 0.0)
    A = np.c_[sp.csr_array(qp.A).toarray(), np.zeros(qp.c_l.size)]
    return QP(H, np.r_[qp.g, 1], A, qp.c_l, qp.c_u, np.r_[qp.x_l, 1e12], np.r_[qp.x_u, INF], 0.0)


@pytest.mark.parametrize("angle", [1e-6, 1e-9])
def test_nearly_parallel_rows_meet_far_out(angle):
    result = gx.solve(None, [1, 1], [[1, -1], [1, -1 - angle]], [1, -INF], [INF, 0], x_l=0)
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, [1 / angle + 1, 1 / angle], rtol=1e-5)


@pytest.mark.parametrize(("n", "growth"), [(40, 2), (40, 1.9), (25, 3)])
def test_a_growing_chain_is_solved(n, growth):
    identity = np.eye(n)
    result = gx.solve(identity, None, identity - growth * np.eye(n, k=-1), identity[0], identity[0])
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, float(growth) ** np.arange(n), rtol=1e-6)


def test_a_residual_is_held_to_its_own_column():
    """These multipliers balance every column but the last, where they miss by 2^-79 and so by all of its terms."""
    identity = np.eye(80)
    qp = gx.Problem(identity, None, identity - 2 * np.eye(80, k=-1), identity[0], identity[0])._minimization()
    y = 0.5 ** np.arange(80)
    assert farkas_vector(qp, y) is None
    assert proof_of_infeasibility(qp, np.zeros(80), y, natural_units(qp)) is None


@pytest.mark.parametrize("kind", ["vandermonde", "hilbert", "collinear"])
def test_least_squares_has_no_ray(kind):
    rng = np.random.default_rng(0)
    for n in range(8, 24):
        if kind == "vandermonde":
            R = np.vander(np.linspace(0, 1, 60), n)
        elif kind == "hilbert":
            R = scipy.linalg.hilbert(60)[:, :n]
        else:
            R = rng.normal(size=(60, n))
            R[:, 0] = R[:, 1] + 1e-8 * rng.normal(size=60)
        qp = gx.Problem(R.T @ R, -R.T @ rng.normal(size=60))._minimization()
        for direction in np.linalg.svd(R)[2][-4:]:
            ray = -np.sign(qp.g @ direction) * direction
            assert proof_of_unboundedness(qp, np.zeros(n), ray, natural_units(qp), convex=True) is None
        assert gx.solve(qp.H, qp.g).status in ("optimal", "inaccurate")


def test_a_large_variable_does_not_hide_a_conflict():
    problem = gx.Problem(None, [1, 1, 1], [[0, 1, 1], [0, 1, 1]], [1, -INF], [INF, 0], x_l=[1e9, -5, -5])
    assert_exact_conflict(as_qp(problem), gx.solve(problem))


@pytest.mark.parametrize("change", [moved, with_a_large_variable])
@pytest.mark.parametrize("seed", range(4))
def test_a_conflict_is_proved_wherever_it_lies(change, seed):
    qp = change(problems.infeasible(seed, n=15, m=12, rank=5 * seed), seed)
    assert_exact_conflict(qp, gx.solve(*qp))


@pytest.mark.parametrize("change", [moved, with_a_large_variable])
@pytest.mark.parametrize("seed", range(4))
def test_a_rough_ray_is_refined_wherever_it_lies(change, seed):
    qp = change(problems.unbounded(seed), seed)
    inner = gx.Problem(*qp)._minimization()
    rough = np.zeros(inner.n)
    rough[:12] = np.random.default_rng(seed).normal(size=12) + 1e-6 * np.cos(np.arange(12))
    arguments = inner, np.zeros(inner.n), rough, natural_units(inner)
    assert proof_of_unboundedness(*arguments, convex=True, refine=False) is None
    assert_exact_ray(qp, proof_of_unboundedness(*arguments, convex=True))


def test_dust_does_not_hide_a_conflict():
    A = [[1, 1, 1e-32], [1, 1, -3e-32], [0, 1, 1]]
    problem = gx.Problem(np.eye(3), None, A, [1, -INF, 0], [INF, 0, INF])
    assert_infeasible(as_qp(problem), gx.solve(problem))


@pytest.mark.parametrize("n", [500, 6000])
def test_long_sparse_certificates(n):
    rng = np.random.default_rng(0)
    steps = sp.csr_array(sp.eye_array(n, k=1) + sp.eye_array(n, k=1 - n) - sp.eye_array(n))
    A = sp.diags_array(rng.uniform(0.5, 2, n)) @ steps
    rising_in_a_circle = gx.Problem(sp.eye_array(n), None, A, c_l=1)
    assert_exact_conflict(as_qp(rising_in_a_circle), gx.solve(rising_in_a_circle))

    no_level = gx.Problem(A.T @ A, rng.normal(size=n) - 0.2, x_l=0)
    result = gx.solve(no_level)
    assert result.status == "unbounded"
    assert_exact_ray(as_qp(no_level), result.certificate.ray)


def test_a_ray_does_not_outrank_a_conflict():
    problem = gx.Problem(-np.ones((2, 2)), [-1, -1], [[1, -1], [1, -1]], [1e-3, -INF], [INF, 0])
    for method in ("active_set", "trust_region"):
        assert_exact_conflict(as_qp(problem), gx.solve(problem, method=method))
    feasible = gx.Problem(-np.ones((2, 2)), [-1, -1], [[1, -1]], 1e-3, 1)
    assert_unbounded(as_qp(feasible), gx.solve(feasible))


def test_margins_that_disagree_need_no_iteration():
    rng = np.random.default_rng(0)
    design = np.exp(rng.normal(6, 1, 2000))
    A = np.vstack([np.eye(k)[rng.integers(0, k, design.size)].T for k in (2, 5, 7)])
    totals = A @ (design * rng.uniform(0.7, 1.5, design.size))

    def calibration(totals):
        return gx.Problem(sp.diags_array(1 / design), -np.ones(design.size), A, totals, totals, design / 2, 2 * design)

    assert gx.solve(calibration(totals)).status == "optimal"
    one_more = calibration(totals + np.eye(14)[0])
    result = gx.solve(one_more)
    assert_exact_conflict(as_qp(one_more), result)
    assert result.iterations == 0


@pytest.mark.parametrize("sign", [1, -1])
def test_a_concave_variable_with_nothing_in_its_way_is_a_ray_though_no_method_finds_it(monkeypatch, sign):
    monkeypatch.setattr("galahad_xp.driver.plan.method_step", lambda _, prepared, *a, **k: Step((), prepared, "", ""))
    A = np.array([[1.0, 1, 0], [0, 1, sign], [1, 0, -2 * sign]])
    bounds = [-np.inf, 0, -np.inf], [5, np.inf, 3], [0, 0, -np.inf], [np.inf] * 3
    qp = judge.QP(np.diag([1.0, -1, -1e-3]), np.array([1.0, 1, 0]), A, *map(np.array, bounds), 0.0)
    result = gx.solve(*qp)
    assert_unbounded(qp, result)
    assert np.sign(result.certificate.ray).tolist() == [0, 0, sign]
