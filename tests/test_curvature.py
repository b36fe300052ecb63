"""`locally_optimal` is never a saddle point, and `optimal` never rests on an indefinite H."""

import itertools

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import galahad_xp as gx
from galahad_xp.model.problem import Point
from galahad_xp.transforms.units import natural_units
from galahad_xp.verify import second_order

SADDLE = np.array([[2.0, 1.0], [1.0, -2.0]])
METHODS = ["auto", "active_set", "trust_region", "crossover"]


def is_saddle(H, A, x):
    """By every face of the critical cone, for g = 0, 0 <= x <= 1 and Ax >= 0."""
    n = len(x)
    sides = np.vstack([np.eye(n)[x < 1e-6], -np.eye(n)[x > 1 - 1e-6], A[A @ x < 1e-6]])
    if np.abs(H @ x).max() > 1e-6:
        sides = np.vstack([sides, -H @ x])
    for count in range(n):
        for on in itertools.combinations(sides, count):
            basis = scipy.linalg.null_space(np.array(on), 1e-7) if on else np.eye(n)
            values, vectors = np.linalg.eigh(basis.T @ H @ basis)
            rates = sides @ basis @ vectors[:, 0]
            if values[0] < -1e-6 and ((rates > -1e-7).all() or (rates < 1e-7).all()):
                return True
    return False


def cone_problem(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 6)
    H = rng.integers(-3, 4, (n, n)).astype(float)
    return H + H.T + 2 * np.eye(n), rng.integers(-2, 3, (seed % 4, n)).astype(float), rng


@pytest.mark.parametrize("method", METHODS)
def test_a_saddle_on_the_bounds_is_left(method):
    result = gx.solve(SADDLE, [0, 0], x_l=0, x_u=1, method=method)
    assert result.status == "locally_optimal"
    np.testing.assert_allclose(result.x, [0, 1], atol=1e-7)


def test_it_is_left_on_every_device_and_in_a_batch(device):
    np.testing.assert_allclose(gx.solve(SADDLE, [0, 0], x_l=0, x_u=1, device=device).x, [0, 1], atol=1e-7)
    batch = gx.solve_batch(np.stack([SADDLE, SADDLE[::-1, ::-1]]), np.zeros(2), x_l=0, x_u=1, device=device)
    np.testing.assert_allclose(batch.x, [[0, 1], [1, 0]], atol=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_ends_at_a_local_minimum(method):
    for seed in range(40 if method == "auto" else 6):
        H, A, _ = cone_problem(seed)
        result = gx.solve(H, None, A, 0, None, 0, 1, method=method)
        assert result.success, seed
        assert not is_saddle(H, A, result.x), seed


@pytest.mark.parametrize("change", ["none", "units", "origin", "large variable"])
def test_the_judge_agrees_with_brute_force_at_a_degenerate_vertex(change):
    for seed in range(40):
        H, A, rng = cone_problem(seed)
        m, n = A.shape
        expected = not is_saddle(H, A, np.zeros(n))
        x, width = np.zeros(n), np.ones(n)
        if change == "units":
            width = 10 ** rng.uniform(-6, 6, n)
            H = 10 ** rng.uniform(-9, 9) * H / width / width[:, None]
            A = 10 ** rng.uniform(-6, 6, (m, 1)) * A / width
        elif change == "origin":
            x = np.round(1e7 * rng.normal(size=n))
        elif change == "large variable":
            H, A = scipy.linalg.block_diag(H, 1.0), np.c_[A, np.zeros(m)]
            x, width = np.r_[x, 1e12], np.r_[width, 1e12]
        qp = gx.Problem(H, -H @ x, A, A @ x, None, x, x + width)._minimization()
        found = second_order.examine(qp, Point(x, np.zeros(x.size + m)), natural_units(qp))
        assert (found.holds, found.exhaustive) == (expected, True), seed
        if not found.holds:
            step = found.lower_point - x
            assert step @ H @ step < 0, seed


@pytest.mark.parametrize("sign", [1, -1])
def test_a_soft_term_is_let_go_outwards_where_its_penalty_is_used_up(sign):
    problem = gx.Problem([[-1.0]], [sign * 2.0], [[1.0]], 0, 0, -1, 1)
    result = gx.solve_l1(problem, rho_g=2, rho_b=None, start=[0.0])
    assert result.status == "locally_optimal"
    assert result.x[0] == pytest.approx(-sign)


def test_a_true_minimum_with_small_or_zero_multipliers_is_kept():
    copositive = gx.solve([[1, 3], [3, 1]], [0, 0], x_l=0, x_u=1, start=[0, 0])
    assert (copositive.status, copositive.x.tolist()) == ("locally_optimal", [0, 0])
    assert "zero multiplier" in copositive.message
    assert gx.solve(SADDLE, [0, 1e-6], x_l=0, x_u=1, start=[0, 0]).x.tolist() == [0, 0]


def test_the_message_says_when_there_are_too_many_terms_to_search():
    rng = np.random.default_rng(0)
    factor, positive = rng.normal(size=(60, 30)), rng.random((60, 60))
    result = gx.solve(factor @ factor.T + positive + positive.T, None, x_l=0, x_u=1, start=0)
    assert result.status == "locally_optimal"
    assert "may be a saddle" in result.message


def test_a_saddle_among_many_free_variables_is_found():
    n = 1600
    H = sp.diags_array([-np.ones(n - 1), np.full(n, 4.0), -np.ones(n - 1)], offsets=[-1, 0, 1]).tolil()
    H[0, 0] = 0.1  # negative only once the free variables follow
    H[-1, -1] = -1.0  # but this one is held
    lower, upper = np.full(n, -np.inf), np.full(n, np.inf)
    lower[[0, -1]], upper[[0, -1]] = 0, [1, 0]
    qp = gx.Problem(H, None, x_l=lower, x_u=upper)._minimization()
    step = second_order.examine(qp, Point(np.zeros(n), np.zeros(n)), natural_units(qp)).lower_point
    assert step[0] == pytest.approx(1)
    assert step @ (H @ step) < -0.1


def test_only_a_float32_hessian_loosens_convexity():
    H = np.array([[1, 1 + 1e-6], [1 + 1e-6, 1]])
    single = np.ones(2, np.float32)
    assert gx.solve(H, None, x_l=-1, x_u=single).status == "locally_optimal"
    assert gx.solve(H.astype(np.float32), None, x_l=-1, x_u=1).status == "optimal"
    assert list(gx.solve_batch(np.stack([H, H]), None, x_l=-1, x_u=single).status) == ["locally_optimal"] * 2
    assert list(gx.solve_batch([np.float32(H)] * 2, None, x_l=-1, x_u=1).status) == ["optimal"] * 2
    with pytest.raises(ValueError, match="convex"):
        gx.solve_path(gx.Problem(H, None, x_l=-1, x_u=single), dg=1)

    solver = gx.Solver(H.astype(np.float32), None, x_l=-1, x_u=1)
    assert solver.solve().status == "optimal"
    solver.update(H=H)
    assert solver.solve().status == "locally_optimal"


def with_spectrum(eigenvalues):
    """An operator whose eigenvectors are spread over all of the variables."""
    from scipy.fft import dct, idct

    return LinearOperator((eigenvalues.size,) * 2, lambda x: idct(eigenvalues * dct(x, norm="ortho"), norm="ortho"))


@pytest.mark.parametrize("n", [300, 3000])
@pytest.mark.parametrize("least", [-1e-3, -1e-8, 0.0, 1e-3])
def test_an_operator_is_optimal_only_if_it_is_convex(n, least):
    eigenvalues = np.geomspace(1e-4, 1, n)
    eigenvalues[n // 2] = least
    result = gx.solve(with_spectrum(eigenvalues), None, x_l=-1, x_u=1)
    assert result.success == (least >= 0)
    assert not result.success or "probe" in result.message


def test_a_probe_that_does_not_converge_proves_nothing(monkeypatch):
    monkeypatch.setattr("galahad_xp.linalg.probe._MOST_STEPS", 50)
    result = gx.solve(with_spectrum(np.geomspace(1e-4, 1, 3000)), None, x_l=-1, x_u=1)
    assert result.status == "inaccurate"
    assert "did not converge" in result.message


@pytest.mark.parametrize("wrap", [np.asarray, sp.csr_array, aslinearoperator])
def test_the_iterative_solver_probes_what_it_may_not_factorise(wrap, monkeypatch):
    monkeypatch.setattr("galahad_xp.linalg.convexity._has_cholesky_factor", None)
    factor = np.random.default_rng(0).normal(size=(30, 40))
    H = factor @ factor.T
    result = gx.solve(wrap(H), -H @ np.ones(30), linear_solver="iterative")
    assert result.status == "optimal"
    assert "probe" in result.message
    np.testing.assert_allclose(result.x, 1, atol=1e-5)


def test_a_far_variable_does_not_keep_the_rest_at_a_saddle():
    for seed in range(1, 7):
        H, A, _ = cone_problem(seed)
        m, n = A.shape
        g, upper = np.r_[np.zeros(n), -1e12], np.r_[np.ones(n), 2e12]
        result = gx.solve(scipy.linalg.block_diag(H, 1.0), g, np.c_[A, np.zeros(m)], 0, None, 0, upper)
        assert result.success, seed
        assert not is_saddle(H, A, result.x[:n]), seed


def test_an_operators_large_row_hides_no_curvature_in_a_small_one():
    result = gx.solve(aslinearoperator(np.diag([1e12, -1.0])), [0, 0], x_l=-1, x_u=1)
    assert result.status == "inaccurate"
    assert "not positive semidefinite" in result.message


def test_a_concave_operator_is_maximised():
    H = -np.array([[2.0, 1, 0], [1, 2, 0], [0, 0, 3]])
    result = gx.solve(gx.Problem(aslinearoperator(H), np.full(3, 3.0), maximize=True))
    assert (result.status, result.x) == ("optimal", pytest.approx(np.ones(3)))


def test_a_probe_sees_negative_curvature_in_tiny_units():
    result = gx.solve(-1e-21 * np.eye(2), [0, 0], x_l=-1e12, x_u=1e12, scale=False)
    assert result.obj == pytest.approx(-1000)
    assert not gx.solve(aslinearoperator(-1e-21 * np.eye(2)), [0, 0], x_l=-1e12, x_u=1e12, scale=False).success


@pytest.mark.parametrize("linear_solver", ["auto", "iterative"])
def test_dust_on_the_diagonal_is_no_curvature(linear_solver):
    H = scipy.linalg.block_diag(np.ones((3, 3)), -1e-16)
    assert gx.solve(H, [1, -1, 0, 1], x_l=-1, x_u=1, linear_solver=linear_solver).status == "optimal"
