"""The packages for special problems, and what the specifications ask of them all."""

import pydoc
import warnings

import numpy as np
import pytest
import scipy.sparse as sp

import galahad_xp as gx
from benchmarks import judge
from galahad_xp import clls, cqp, dqp, eqp, lsqp, qp, qpa, qpb, qpc, slls

from . import problems
from .galahad_calls import call
from .galahad_family import FAMILY, INF, call_family
from .test_galahad_calls import EXAMPLE, MEDIUM, SEPARABLE, work

DENSE = ("dense", 0, None, None, None)


@pytest.mark.parametrize("name", FAMILY)
def test_a_package_solves_its_kind_of_problem(name):
    for seed in range(4):
        problem, point, _, inform = call_family(getattr(gx, name), seed)
        found = judge.residuals(problem, *point)
        assert (inform["status"], inform["obj"], found.relative <= 1e-8) == (0, pytest.approx(found.obj), True)


def test_weights_shifts_and_residuals():
    R, b, w, shift = np.array([[2.0, 1, 0], [0, 1, 1]]), np.array([1.0, 3]), np.array([1.0, 2]), np.arange(3.0)
    expected = gx.solve(R.T * w @ R + np.eye(3), -R.T @ (w * b) - shift, np.ones((1, 3)), 1, 1, 0).x
    slls.load(3, 2, 7, *DENSE[:4], 0, None, None, slls.initialize())
    x, y, z, r, g, _ = slls.solve(3, 2, 7, 6, R.ravel(), b, 1.0, np.zeros(3), w, shift)
    np.testing.assert_allclose(np.r_[x, r, g], np.r_[expected, R @ x - b, y + z], atol=1e-9)
    assert slls.information()["ls_obj"] == pytest.approx(r @ (w * r) / 2)
    clls.load(3, 2, 1, *DENSE[:4], 0, None, *DENSE[:4], 0, None, clls.initialize())
    rest = [1], [1], np.zeros(3), np.full(3, INF), None, None, None, w, shift
    np.testing.assert_allclose(clls.solve(3, 2, 1, 6, R.ravel(), b, 1.0, 3, np.ones(3), *rest)[0], expected, atol=1e-9)
    with pytest.warns(RuntimeWarning, match="-3: sigma"):
        clls.solve(3, 2, 1, 6, R.ravel(), b, -1.0, 3, np.ones(3), *rest)
    with pytest.warns(RuntimeWarning, match="-3: cohort must hold"):
        slls.load(3, 2, 2, *DENSE[:4], 0, None, [0, 0, 2])


def test_eqp_solves_again():
    eqp.load(2, 1, "shifted_least_distance", 0, None, None, None, *DENSE, eqp.initialize())
    with pytest.warns(RuntimeWarning, match="-25"):
        eqp.resolve_qp(2, 1, 0.0, [0, 0], [2], None, None)
    np.testing.assert_allclose(eqp.solve_sldqp(2, 1, 0.0, [0, 0], [1, 1], [0, 0], 2, [1, 1], [2], None, None)[0], -1)
    np.testing.assert_allclose(eqp.resolve_qp(2, 1, 0.0, [1, -1], [-4], None, None)[0], [1, 3])
    with pytest.warns(RuntimeWarning, match="needs solve_sldqp"):
        eqp.solve_qp(2, 1, 0.0, [0, 0], 0, None, 2, [1, 1], [2], None, None)


def normals(problem, answer):
    return np.vstack([np.eye(problem.g.size), sp.csr_array(problem.A).toarray()])[np.r_[answer[4], answer[5]] != 0]


@pytest.mark.parametrize("package", [qpa, qpc, cqp, qp], ids=repr)
def test_the_statuses_are_a_working_set(package):
    A, none = np.array([[1.0, 1], [2, 2], [1, -1]]), np.full(3, -INF)
    corner = judge.QP(np.eye(2), np.full(2, -2.0), A, none, np.array([2.0, 4, 0]), none[:2], np.ones(2), 0)
    assert assert_a_working_set(package, corner) == 2


def with_many_ties(seed, n=6, m=7):
    rng = np.random.default_rng(seed)
    A, root, x = rng.integers(-2, 3, (m, n)), rng.integers(-1, 2, (seed % 4, n)), rng.integers(0, 2, n)
    A[1], A[2] = A[0], A[3] + A[4]
    c_l, c_u = (A @ x + sign * rng.choice([0, 0, 1, INF], m) for sign in (-1, 1))
    bounds = x - rng.choice([0.0, 1], n), x + rng.choice([0.0, 1, 2], n)
    return judge.QP(1.0 * root.T @ root, 1.0 * rng.integers(-1, 2, n), 1.0 * A, c_l, c_u, *bounds, 0)


def assert_a_working_set(package, problem):
    x, _, y, z, x_stat, c_stat = answer = call(package, problem)[0]
    assert len(normals(problem, answer)) == np.linalg.matrix_rank(normals(problem, answer))
    assert judge.residuals(problem, x, y * abs(c_stat), z * abs(x_stat)).relative <= 1e-8
    return len(normals(problem, answer))


@pytest.mark.parametrize("package", [qpa, qpc, cqp], ids=repr)
def test_a_working_set_holds_the_multipliers_of_a_degenerate_problem(package):
    for seed in range(12):
        assert_a_working_set(package, with_many_ties(seed))


@pytest.mark.parametrize("seed", range(6))
def test_crossover_ends_an_lp_at_a_vertex(seed):
    rng, n, m = np.random.default_rng(seed), 12, 5
    A = rng.integers(-2, 3, (m, n)).astype(float)
    g, c = (seed % 3) * A[0], A @ np.full(n, 0.5)  # a whole face is optimal
    problem = judge.QP(np.zeros((n, n)), g, A, c - 1, c + seed % 2, np.zeros(n), np.where(np.arange(n) % 2, 1, INF), 0)
    answer, inform = call(qpc, problem)
    assert (inform["status"], np.linalg.matrix_rank(normals(problem, answer))) == (0, n)
    assert judge.residuals(problem, answer[0], *answer[2:4]).relative <= 1e-8


def degenerate(n=60):
    """A third of the bounds are active with no multiplier."""
    H, kind, none = problems.planted(0, n=n, m=1, diagonal=True).qp.H, np.arange(n) % 3, np.zeros(0)
    return judge.QP(
        H, 1.0 * (kind == 0) - H @ (kind == 1), np.zeros((0, n)), none, none, np.zeros(n), np.full(n, INF), 0
    )


def test_the_puiseux_series_converges_fast_on_a_degenerate_problem():
    tight = dict.fromkeys(("stop_p", "stop_d", "stop_c"), 1e-11)
    settings = {}, {"extrapolate": 2, "puiseux": False}, {"extrapolate": 2}
    plain, taylor, puiseux = (call(lsqp, degenerate(), tight | options)[1] for options in settings)
    assert plain["status"] == taylor["status"] == puiseux["status"] == 0
    assert puiseux["iter"] < taylor["iter"] <= plain["iter"]


def test_a_series_is_tried_unasked_where_factorisations_are_costly(monkeypatch):
    def iterations():
        return gx.solve(*degenerate(), method="interior_point", tol_abs=1e-11, tol_rel=0).iterations

    plain = iterations()
    monkeypatch.setattr("galahad_xp.methods.interior_point.method._SERIES_PAYS", 0)
    assert iterations() < plain


def test_small_distances_make_a_warm_start():
    x, _, y, z, *_ = call(lsqp, SEPARABLE)[0]
    far, near = ({"prfeas": size, "dufeas": size, "muzero": size**2} for size in (100.0, 1e-5))
    counts = [
        call(lsqp, SEPARABLE, options, start=(x.copy(), y.copy(), z.copy()))[1]["iter"] for options in (far, near)
    ]
    assert 2 * counts[1] < counts[0]


@pytest.mark.parametrize(
    ("package", "problem", "base", "key", "values"),
    [
        *[
            (package, SEPARABLE, {}, key, [0.01, 30.0])
            for package in (lsqp, cqp)
            for key in ("muzero", "prfeas", "dufeas")
        ],
        (lsqp, SEPARABLE, {"muzero": 5.0}, "muzero_fixed", [1, 4]),
        (lsqp, degenerate(), {"extrapolate": 1}, "mu_min", [1e-30, 1.0]),
        (lsqp, degenerate(), {"extrapolate": 2}, "path_derivatives", [2, 7]),
        (lsqp, degenerate(), {"extrapolate": 2}, "fit_order", [2, -1]),
        (cqp, degenerate(), {}, "series_order", [1, 6]),
        (cqp, degenerate(), {"series_order": 6}, "puiseux", [False, True]),
        (cqp, SEPARABLE, {}, "sbls_options", [{"factorization": 1}, {"factorization": 2}]),
        (cqp, SEPARABLE, {}, "sbls_options", [{"factorization": 1, "max_col": size} for size in (1, 30)]),
        (qpc, MEDIUM, {}, "qpa_options", [{"maxit": 0}, {}]),
        (dqp, SEPARABLE, {}, "cg_maxit", [1, 900]),
        (dqp, SEPARABLE, {}, "stop_cg_relative", [0.5, 1e-6]),
        (dqp, SEPARABLE, {}, "stop_cg_absolute", [1e-12, 1e-3]),
        (dqp, SEPARABLE, {"cg_maxit": 900}, "subspace_direct", [False, True]),
    ],
)
def test_an_option_changes_the_work(package, problem, base, key, values):
    first, second = (work(package, problem, base | {key: value}) for value in values)
    assert first != second


def test_qpc_hands_its_nested_options_to_the_working_set_method():
    from galahad_xp.compat.translation import native_options

    options = qpc.initialize()
    options["qpa_options"] |= {"max_sc": 3, "increase_rho_b_factor": 9.0}
    native = native_options("qpc", options)
    assert (native.max_sc, native.tuning.penalty_growth[1], native.max_iter) == (3, 9, 1000)


def test_an_inert_option_warns_once():
    options = qpa.initialize() | {"definite_linear_solver": "sytr ", "pivot_tol": 0.1, "max_sc": 9}
    with warnings.catch_warnings(record=True, action="always") as caught:
        for _ in range(2):
            qpa.load(3, 2, *DENSE, *DENSE, options)
    assert [str(one.message).split(": ")[-1] for one in caught] == ["definite_linear_solver, pivot_tol"]
    with pytest.warns(RuntimeWarning, match=r"no effect: qpb_options\.extrapolate"):
        call(qp, EXAMPLE, {"qpb_options": {"extrapolate": 0}})


@pytest.mark.parametrize("seed", range(4))
def test_loose_settings_still_succeed_within_their_tolerances(seed):
    problem = problems.planted(seed, n=30, m=20).qp
    assert call(qpa, problem, {"multiplier_tol": 0.1})[1]["status"] == 0
    (x, _, y, z, x_stat, _), inform = call(qpb, problem, {"feasol": True} | {f"stop_{kind}": 0.1 for kind in "pdc"})
    assert (inform["status"], judge.residuals(problem, x, y, z).relative <= 1e-7) == (0, True)
    assert (x == np.where(x_stat < 0, problem.x_l, problem.x_u))[x_stat != 0].all()


def test_the_front_end_tells_what_presolve_and_scaling_did():
    problem = EXAMPLE._replace(
        A=np.array([[200.0, 100, 0], [0, 0, 1]]), c_l=np.array([100.0, 2]), c_u=np.array([200.0, 2])
    )
    inform = call(qp, problem, {"presolve": True, "scale": 7})[1]
    assert inform["presolve_inform"]["message"] == "1 of 3 variables and 1 of 2 rows were removed"
    assert inform["scale_inform"]["largest_factor"] > 10 * inform["scale_inform"]["least_factor"]


def test_higher_print_levels_follow_the_working_set(capsys):
    call(qpa, MEDIUM, {"print_level": 2})
    printed = capsys.readouterr().out
    assert all(news in printed for news in ("penalties of", "step of", "] joins the working", "leaves the working"))


def test_help_explains_the_calls():
    text = pydoc.render_doc(qpa, renderer=pydoc.plaintext)
    assert all(part in text for part in ("working-set method", "in this order", "solve_l1qp(", "H_type: "))
