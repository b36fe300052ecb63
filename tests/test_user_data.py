"""Data and calls as users bring them: labels, masks, other libraries' solver names, and Ctrl-C."""

import pickle
import warnings

import numpy as np
import pytest
import scipy.sparse as sp

import galahad_xp as gx
from galahad_xp.driver.monitor import Monitor

from . import problems
from .support import require_module

NAMES, ORDER = ["a", "b", "c"], [2, 0, 1]
QP = problems.example()
X = gx.solve(*QP).x


def module(name):
    require_module(name)
    return __import__(name)


@pytest.fixture
def frames():
    pd, rows = module("pandas"), ["first", "second"]
    H, A = pd.DataFrame(QP.H, NAMES, NAMES), pd.DataFrame(QP.A, rows, NAMES)
    g, x_l, x_u = (pd.Series(vector, NAMES).iloc[ORDER] for vector in (QP.g, QP.x_l, QP.x_u))
    c_l, c_u = (pd.Series(vector, rows)[::-1] for vector in (QP.c_l, QP.c_u))
    return H.iloc[ORDER], g, A.iloc[:, ORDER], c_l, c_u, x_l.to_frame(), x_u


def test_labels_are_aligned_and_kept(frames):
    problem = gx.Problem(*frames)
    assert (problem.variable_names, problem.row_names) == (("a", "b", "c"), ("first", "second"))
    H, g, A, _, c_u, x_l, x_u = frames
    solver = gx.Solver(problem)
    solver.update(g=g[::-1], A=A[::-1])
    for x in (gx.solve(*frames).x, solver.solve().x, gx.solve_path(problem, dg=g - g[::-1].array).x[0]):
        assert type(x) is np.ndarray
        np.testing.assert_allclose(x, X)
    expected = gx.solve_qp(QP.H, QP.g, None, None, QP.A, QP.c_u, QP.x_l, QP.x_u)
    np.testing.assert_allclose(gx.solve_qp(H, g, None, None, A, c_u, x_l, x_u), expected)
    fit = gx.least_squares(H.iloc[::-1], g, x_l=x_l).x
    np.testing.assert_allclose(fit, gx.least_squares(QP.H, QP.g, x_l=QP.x_l).x)


def test_a_batch_is_aligned_by_member_too(frames):
    pd, (H, g, A, c_l, c_u, _, x_u) = module("pandas"), frames
    slopes, sides = pd.DataFrame({"low": g, "high": 3 * g}).T, pd.DataFrame({"high": c_u + 1, "low": c_u}).T
    expected = gx.solve_batch(QP.H, [QP.g, 3 * QP.g], QP.A, QP.c_l, [QP.c_u, QP.c_u + 1], None, QP.x_u)
    np.testing.assert_allclose(gx.solve_batch(H, slopes, A, c_l, sides, None, x_u).x, expected.x)
    listed = gx.solve_batch([H, H[::-1]], [g, 3 * g[::-1]], A, c_l, [c_u, c_u[::-1] + 1], None, x_u)
    np.testing.assert_allclose(listed.x, expected.x)


def test_labels_that_overlap_in_part_warn_and_others_go_by_position(frames):
    H, g = frames[:2]
    with pytest.warns(UserWarning, match="variables in g and in H do not match"):
        assert (gx.Problem(H, g.rename({"a": "z"})).g == g.array).all()
    assert (gx.Problem(H, g.reset_index(drop=True)).g == g.array).all()


@pytest.mark.parametrize("kind", [np.array, sp.csr_array, np.float32])
def test_asymmetry_is_judged_in_each_entrys_own_scale(kind):
    triangle, g = kind([[1e7, 0, 0], [0, 2, 1.8], [0, 0, 2]]), [0, -1, -1]
    batch = [sp.eye_array(3), triangle] if sp.issparse(triangle) else np.stack([np.eye(3), triangle])
    for call in (gx.Problem, lambda H, g: gx.Solver(np.eye(3), g).update(H=H), lambda _, g: gx.solve_batch(batch, g)):
        with pytest.raises(ValueError, match="one triangle"):
            call(triangle, g)
    assert gx.solve(kind([[1e7, 0, 1e-9], [0, 2, 1 + 1e-7], [0, 1, 2]]), g).success


def test_a_masked_entry_is_refused():
    g = np.ma.array([1.0, 2.0], mask=[False, True])
    for call, message in (
        (lambda: gx.solve(np.eye(2), g), r"g\[1\] is masked"),
        (lambda: gx.solve(np.ma.masked_equal(np.eye(2), 0), g.data), r"H\[0, 1\] is masked"),
        (lambda: gx.solve_batch(np.eye(2), np.ma.stack([g.data, g])), r"g\[1, 1\] is masked"),
        (lambda: gx.solve_batch(np.eye(2), [g.data, g]), r"g\[1\]\[1\] is masked"),
        (lambda: gx.Solver(np.eye(2), g.data).update(x_u=g), r"x_u\[1\] is masked"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
    assert gx.solve(np.eye(2), np.ma.array(g.data)).success


def test_empty_rows_and_a_batch_of_columns():
    np.testing.assert_allclose(gx.solve_qp(np.eye(2), [1, 2], [], [], [[1, 1]], [0]), [0.5, -0.5])
    np.testing.assert_allclose(gx.solve_batch(np.eye(2), np.ones((3, 2, 1))).x, -np.ones((3, 2)))


def test_qpsolvers_knows_our_name():
    qpsolvers = module("qpsolvers")
    gx.interop.register()
    gx.interop.register()
    assert qpsolvers.available_solvers.count("galahad_xp") == 1
    rng = np.random.default_rng(0)
    R, s, bounds = rng.normal(size=(9, 5)), 5 * rng.normal(size=9), (np.full(5, -0.5), np.ones(5))
    rows = rng.normal(size=(4, 5)), np.full(4, 0.1), np.ones((1, 5)), np.ones(1), *bounds
    solution = qpsolvers.solve_problem(qpsolvers.Problem(R.T @ R, -R.T @ s, *rows), "galahad_xp")
    assert (solution.is_optimal(1e-8), solution.z.any(), solution.z_box.any()) == (True, True, True)
    np.testing.assert_allclose(qpsolvers.solve_ls(R, s, *rows, solver="galahad_xp"), solution.x, atol=1e-8)
    assert (
        qpsolvers.solve_qp(np.eye(1), np.ones(1), np.eye(1), -np.ones(1), lb=np.zeros(1), solver="galahad_xp") is None
    )


def test_cvxpys_standard_tests_pass():
    require_module("cvxpy")
    from cvxpy.tests import solver_test_helpers as standard
    from cvxpy.tests import test_qp_solvers

    gx.interop.register()
    models = test_qp_solvers.TestQp()
    models.setUp()
    models.solvers = ["GALAHAD_XP"]
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        models.test_all_solvers()
    names = [f"test_lp_{k}" for k in (*range(7), "bound_attr")]
    for name in names:
        getattr(standard.StandardTestLPs, name)(solver="GALAHAD_XP")
    for name in (name for name in vars(standard.StandardTestQPs) if name.startswith("test_qp")):
        getattr(standard.StandardTestQPs, name)(solver="GALAHAD_XP")
    standard.StandardTestInfeasibleProblems.test_lp_ineq_constraints("GALAHAD_XP")
    standard.StandardTestInfeasibleProblems.test_lp_eq_constraints("GALAHAD_XP")


def test_a_conflict_among_cvxpys_bounds_has_a_farkas_vector():
    cp = module("cvxpy")
    gx.interop.register()
    x = cp.Variable(3)
    for last in (cp.sum(x) <= 1, x[1] <= 0):
        problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [x >= 1, last])
        problem.solve(solver="GALAHAD_XP")
        assert problem.status == "infeasible"
        assert problem.constraints[0].dual_value[1] == pytest.approx(last.dual_value) != 0


@pytest.mark.filterwarnings("ignore:::(skfolio|pypfopt|sklearn)")
def test_portfolio_libraries_take_our_name():
    pd, pypfopt, skfolio = map(module, ("pandas", "pypfopt", "skfolio"))
    from skfolio.optimization import MeanRisk

    gx.interop.register()
    returns = pd.DataFrame(np.random.default_rng(0).normal(0.001, 0.02, (80, 6)))
    found = [
        list(pypfopt.EfficientFrontier(returns.mean(), returns.cov(), solver=name).max_quadratic_utility(9).values())
        for name in ("GALAHAD_XP", "CLARABEL")
    ]
    np.testing.assert_allclose(*found, atol=1e-3)
    found = [
        MeanRisk(risk_measure=skfolio.RiskMeasure.CVAR, solver=name).fit(returns) for name in ("GALAHAD_XP", "CLARABEL")
    ]
    np.testing.assert_allclose(*(model.weights_ for model in found), atol=1e-4)


@pytest.fixture
def ctrl_c(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Monitor, "count", interrupt)
    return {"method": "active_set"}


def test_ctrl_c_warns_and_a_second_one_raises(ctrl_c):
    with pytest.warns(RuntimeWarning, match="Ctrl-C"):
        assert gx.solve(*QP, **ctrl_c).status == "interrupted"
    with pytest.raises(KeyboardInterrupt):
        gx.solve(*QP, **ctrl_c)


@pytest.mark.parametrize("library", ["qpsolvers", "scipy", "cvxpy", "torch"])
def test_ctrl_c_raises_in_an_adapter(ctrl_c, library):
    def through_cvxpy():
        x = theirs.Variable(2, nonneg=True)
        theirs.Problem(theirs.Minimize(theirs.sum(x))).solve(solver=gx.interop.cvxpy.GalahadXP(**ctrl_c))

    theirs = module(library)
    calls = {
        "qpsolvers": lambda: gx.solve_qp(QP.H, QP.g, **ctrl_c),
        "scipy": lambda: gx.interop.scipy.quadprog(QP.H, QP.g, **ctrl_c),
        "cvxpy": through_cvxpy,
        "torch": lambda: gx.interop.torch.QPLayer(**ctrl_c)(QP.H, theirs.ones(3)),
    }
    with pytest.raises(KeyboardInterrupt):
        calls[library]()


def test_labels_that_only_count_align_an_update_as_they_do_a_solve():
    pd = module("pandas")
    H, g = pd.DataFrame(np.diag([1.0, 2, 4])), pd.Series([-1.0, -2, -4])
    solver = pickle.loads(pickle.dumps(gx.Solver(H, g)))
    solver.update(g=g.iloc[::-1])
    assert gx.Problem(H, g).variable_names is None
    for result in (solver.solve(), gx.solve(H, g.iloc[::-1])):
        np.testing.assert_allclose(result.x, 1)


@pytest.mark.parametrize("axis", ["index", "columns"])
def test_an_updated_hessian_with_names_on_one_axis_moves_on_both(axis):
    pd = module("pandas")
    solver = gx.Solver(gx.Problem(np.eye(2), [-3, -4], variable_names=["a", "b"]))
    solver.update(H=pd.DataFrame([[3.0, 1], [1, 2]], **{axis: ["b", "a"]}))
    np.testing.assert_allclose(solver.solve().x, 1)
