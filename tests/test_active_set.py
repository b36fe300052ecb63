import numpy as np
import pytest
import scipy.sparse as sp

import galahad_xp as gx
from benchmarks import judge, workloads
from galahad_xp.backends.host.updated_qr import UpdatedQR
from galahad_xp.methods.active_set.working_set import WorkingSet

from . import problems
from .support import assert_infeasible, assert_local_minimum, assert_solved

INF = np.inf
CHOICES = [
    *({"preconditioner": kind} for kind in ("identity", "full", "band", "diagonal")),
    *({"working_set": kind} for kind in ("warm", "active", "empty", "equalities", "most")),
    *({"deletion": k} for k in (1, 4)),
    *({"max_sc": k} for k in (0, 3)),
    {"randomize": False},
    {"preconditioner": "band", "bandwidth": 30},
]


@pytest.mark.parametrize("options", CHOICES, ids=str)
def test_each_choice_solves_convex_degenerate_and_nonconvex_problems(options):
    for qp in (
        problems.planted(1, n=90, m=50, density=0.03).qp,
        problems.planted(2, 15, 30, rank=2, degenerate=True).qp,
    ):
        assert_solved(qp, gx.solve(*qp, method="active_set", **options))
    qp = workloads.ncvxqp(100, convex=0.75)
    assert_local_minimum(qp, gx.solve(*qp, method="active_set", **options))


def test_the_choices_change_the_path():
    qp, paths = problems.planted(1, n=40, m=30).qp, set()
    choices = [{}, {"deletion": 1}, {"deletion": 4}, {"preconditioner": "identity"}, {"preconditioner": "diagonal"}]
    for options in [*({"working_set": "most"} | choice for choice in choices), {}, {"working_set": "empty"}]:
        path = []
        gx.solve(*qp, method="active_set", callback=lambda progress, path=path: path.append(progress.obj), **options)
        paths.add(tuple(np.round(path, 6)))
    assert len(paths) == 7


@pytest.mark.parametrize("randomize", [False, True])
def test_beales_example_does_not_cycle(randomize):
    A = [[0.25, -60, -0.04, 9], [0.5, -90, -0.02, 3], [0, 0, 1, 0]]
    options = {"method": "active_set", "randomize": randomize, "scale": False, "working_set": "active"}
    assert gx.solve(None, [-0.75, 150, -0.02, 6], A, None, [0, 0, 1], 0, **options).obj == pytest.approx(-0.05)


def test_working_sets_stay_independent(monkeypatch):
    qp, follow, sizes = problems.planted(3, 12, 40, rank=0, degenerate=True).qp, WorkingSet._follow, []
    qp = qp._replace(A=np.vstack([qp.A, -qp.A]), c_l=np.r_[qp.c_l, -qp.c_u], c_u=np.r_[qp.c_u, -qp.c_l])

    def checked(working, term, *, joins):
        follow(working, term, joins=joins)
        gradients = np.vstack([np.eye(working.qp.n), working.qp.host.A])[working.state.side != 0]
        sizes.append(len(gradients))
        assert np.linalg.matrix_rank(gradients, 1e-9) == len(gradients) == working.count

    monkeypatch.setattr(WorkingSet, "_follow", checked)
    assert_solved(qp, gx.solve(*qp, method="active_set", working_set="empty"))
    assert len(sizes) > 5


def test_updated_factors_follow_their_matrix():
    rng = np.random.default_rng(0)
    whole, factors, held = rng.normal(size=(40, 40)), UpdatedQR(), []
    whole += whole.T
    for k in range(40):
        held.append(k)
        factors.append(whole[held, k])
        while held and rng.random() < 0.3:
            factors.remove(gone := rng.integers(len(held)))
            del held[gone]
        np.testing.assert_allclose(factors.Q @ factors.R, whole[np.ix_(held, held)], atol=1e-12)


def test_a_step_passes_many_breakpoints():
    n = 200
    result = gx.solve_l1(sp.eye_array(n), np.full(n, -10.0), x_u=np.linspace(0.1, 1, n), rho_b=0.5)
    np.testing.assert_allclose(result.x, 9.5)
    assert result.iterations <= 3


@pytest.mark.parametrize("rho_b", [1, None])
def test_l1_reference_answers(device, rho_b):
    result = gx.solve_l1(*problems.example(), rho_g=1, rho_b=rho_b, device=device)
    assert (result.status, result.obj) == ("optimal", pytest.approx(2.652174))
    np.testing.assert_allclose(result.x, np.array([18, -13, 12]) / 23)
    exact = gx.solve_l1(*problems.example(), rho_g=10, rho_b=rho_b and 10, device=device)
    np.testing.assert_allclose(exact.x, np.array([2, 9, 17]) / 13)


def with_slacks(qp, rho_g, rho_b):
    n, terms = qp.g.size, sp.vstack([sp.csr_array(qp.A), sp.eye_array(qp.g.size)])
    k = terms.shape[0]
    price = np.tile(np.r_[np.full(k - n, rho_g), np.full(n, rho_b or 0)], 2)
    room = np.tile(np.r_[np.full(k - n, INF), np.full(n, 0 if rho_b is None else INF)], 2)
    H, A = sp.block_diag([qp.H, sp.csr_array((2 * k, 2 * k))]), sp.hstack([terms, sp.eye_array(k), -sp.eye_array(k)])
    bounds = (
        np.r_[qp.c_l, qp.x_l],
        np.r_[qp.c_u, qp.x_u],
        np.r_[np.full(n, -INF), np.zeros(2 * k)],
        np.r_[np.full(n, INF), room],
    )
    return judge.QP(H, np.r_[qp.g, price], A, *bounds, qp.f)


@pytest.mark.parametrize("seed", range(30))
def test_l1_agrees_with_its_slack_form(seed):
    rho_g, rho_b = [0.3, 1.0, 0.0, 20.0, 2.5][seed % 5], [0.7, None, 5.0][seed % 3]
    qp = (problems.infeasible if seed % 2 else lambda *a, **k: problems.planted(*a, **k).qp)(
        seed, rank=[12, 4, 0, 12][seed % 4]
    )
    result, reference = (
        gx.solve_l1(*qp, rho_g=rho_g, rho_b=rho_b),
        gx.solve(*with_slacks(qp, rho_g, rho_b), method="interior_point"),
    )
    assert result.status == reference.status
    if reference.success:
        assert result.obj == pytest.approx(reference.obj, rel=1e-7)
        assert np.abs(result.y).max() <= rho_g * (1 + 1e-9)
        np.testing.assert_allclose(qp.H @ result.x + qp.g, qp.A.T @ result.y + result.z, atol=1e-8)


def test_l1_edge_cases():
    crossed = gx.solve_l1([[1]], [-4], x_l=2, x_u=1, rho_b=1)
    assert (crossed.x[0], crossed.obj) == pytest.approx((3, -5.5))
    assert gx.solve_l1([[1]], [0], x_l=2, x_u=1, rho_b=None).status == "infeasible"
    assert gx.solve_l1([[1]], [0], [[0]], 3, rho_g=2).obj == pytest.approx(6)
    assert gx.solve_l1(None, [-2], x_u=1, rho_b=1).status == "unbounded"
    assert gx.solve_l1([[-1]], [0], x_l=-1, x_u=1, rho_b=0.5).status == "unbounded"
    assert gx.solve_l1([[-1]], [0], x_l=-1, x_u=1, rho_b=5).status == "locally_optimal"
    qp = problems.infeasible(0)
    assert_infeasible(qp, gx.solve_l1(*qp, rho_g=None, rho_b=None))
    with pytest.raises(ValueError, match="rho_g"):
        gx.solve_l1(*qp, rho_g=-1)
