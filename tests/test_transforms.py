import numpy as np
import pytest
import scipy.sparse as sp

import galahad_xp as gx
from benchmarks.judge import QP
from galahad_xp.model.ledger import Ledger
from galahad_xp.model.options import Options
from galahad_xp.transforms.pipeline import Pipeline
from galahad_xp.transforms.units import natural_units

from . import problems
from .support import assert_infeasible, assert_solved, assert_unbounded

INF = np.inf


def transformed(qp, **options):
    inner = gx.Problem(*qp)._minimization()
    with np.errstate(all="ignore"):
        return Pipeline(inner, natural_units(inner), Options(**options), Ledger())


def extended(row, c_l, c_u, g=(-1, -1), curvature=(1, 1), x_l=(0, 0), x_u=(1, 1), base=(1, 1)):
    """The reference example with two more variables, which its first row also holds, and one more row."""
    H, old_g, A, *bounds, f = problems.example()
    A = np.vstack([np.c_[A, [base, (0, 0)]], row])
    added = (np.r_[old, new] for old, new in zip(bounds, (c_l, c_u, x_l, x_u), strict=True))
    return QP(
        sp.block_diag([sp.coo_array(H), np.diag(1.0 * np.array(curvature))], format="csr"),
        np.r_[old_g, g],
        A,
        *added,
        f,
    )


@pytest.mark.parametrize(
    ("qp", "size"),
    [
        pytest.param(extended([0, 0, 0, 0, 0], -1, 1), (4, 1), id="empty row"),
        pytest.param(extended([0, 0, 0, 0, 0], -1, -1e-17), (4, 1), id="empty row, off by rounding"),
        pytest.param(extended([1, 1, 1, 1, 1], -INF, INF), (4, 1), id="free row"),
        pytest.param(extended([0, 0, 0, -2, 0], -0.5, 3), (4, 1), id="singleton row"),
        pytest.param(extended([-6, -3, 0, -3, -3], -3.5, 0), (4, 1), id="duplicate row"),
        pytest.param(extended([0, 0, 0, 1, -1], -1, 1), (4, 1), id="redundant row"),
        pytest.param(extended([0, 0, 0, 1, 2], -INF, 0), (2, 1), id="forcing row"),
        pytest.param(extended([0, 0, 0, 0.1, -0.2], 0.1 + 1e-16, INF), (2, 1), id="forcing row, off by rounding"),
        pytest.param(extended([0, 0, 0, 0, 0], 0, 0, x_l=(1, 0)), (3, 1), id="fixed variable"),
        pytest.param(
            extended([0, 0, 0, 0, 0], 0, 0, g=(-0.3, 1), curvature=(1, 0), base=(0, 0)), (2, 1), id="empty columns"
        ),
        pytest.param(
            extended([1, 0, 1, 1, 0], -INF, 1, g=(1, -1), curvature=(0, 1), base=(0, 1)), (3, 2), id="dominated column"
        ),
    ],
)
@pytest.mark.parametrize("method", ["interior_point", "active_set"])
def test_presolve_removes_and_restores(qp, size, method):
    """The example's second row is an equality of two variables, which always goes."""
    device = transformed(qp, presolve=True).chain.qp
    assert (device.n, device.m) == size
    plain, result = (gx.solve(*qp, presolve=presolve, method=method) for presolve in (False, True))
    assert_solved(qp, result)
    np.testing.assert_allclose(result.x, plain.x, atol=1e-7)
    assert (result.x_stat[result.z != 0] != 0).all()
    assert gx.solve(*qp, presolve=True, method="active_set", start=result).iterations <= 1


@pytest.mark.parametrize(
    "qp",
    [
        extended([0, 0, 0, 0, 0], 1, 2),
        extended([0, 0, 0, -2, 0], 1, 2),
        extended([-6, -3, 0, -3, -3], -2, 0),
        extended([0, 0, 0, 1, 1], 2.5, INF),
        extended([[0, 0, 0, 1, 1], [0, 0, 0, 1, -1]], (-INF, 1), (0, INF)),
        extended([[0, 0, 0, 1, 1], [1, 0, 0, 5, 1]], (-INF, 1.5), (0, INF)),
    ],
)
def test_presolve_proves_infeasibility(qp):
    result = gx.solve(*qp, presolve=True)
    assert_infeasible(qp, result)
    assert result.iterations == 0


def test_presolve_finds_a_ray(caplog):
    qp = extended([1, 0, 0, 1, 0], 0, INF, curvature=(0, 1), x_u=(INF, 1), base=(0, 1))
    assert_unbounded(qp, gx.solve(*qp, presolve=True, verbose=True))
    # The ray needs a feasible point to start from, and no other method runs.
    headings = [line for line in caplog.messages if line.isidentifier()]
    assert headings == ["least_violation"]


def test_presolve_may_leave_nothing():
    qp = QP(
        sp.eye_array(2),
        np.array([-5.0, 1]),
        np.array([[1.0, 0]]),
        np.zeros(1),
        np.ones(1),
        np.zeros(2),
        np.full(2, 3.0),
        0,
    )
    assert transformed(qp, presolve=True).chain.qp.n == 0
    assert_solved(qp, gx.solve(*qp, presolve=True))


def spread(*matrices):
    sizes = np.abs(np.concatenate([sp.csr_array(matrix).data for matrix in matrices]))
    return np.log2(sizes).std()


def test_each_scaling_does_what_it_says():
    qp, rng = problems.planted(0, n=30, m=20).qp, np.random.default_rng(0)
    columns, rows = 10 ** rng.uniform(-3, 3, 30), 10 ** rng.uniform(-3, 3, 20)
    bounds = (qp.c_l * rows, qp.c_u * rows, (qp.x_l.clip(-5) - 1) / columns, qp.x_u.clip(None, 5) / columns)
    qp = QP(qp.H * np.outer(columns, columns), qp.g * columns, qp.A * np.outer(rows, columns), *bounds, 0)
    scaled = {k: transformed(qp, scale=k).chain.qp for k in range(8)}
    assert (scaled[1].lower[:30] == 0).all()
    assert ((scaled[1].upper[:30] > 0.5) & (scaled[1].upper[:30] <= 1)).all()
    assert spread(scaled[2].H, scaled[2].A) < 2 < 6 < spread(scaled[0].H, scaled[0].A)
    assert spread(scaled[3].A) < 2
    for k, before in ((4, 0), (5, 2), (6, 3)):
        np.testing.assert_allclose(np.log2(np.abs(scaled[k].A).max(axis=1)), 0, atol=0.5)
        np.testing.assert_array_equal(scaled[k].H, scaled[before].H)
    H, A = np.abs(scaled[7].H), np.abs(scaled[7].A)
    np.testing.assert_allclose(np.log2(np.r_[H.sum(axis=1) + A.sum(axis=0), A.sum(axis=1)]), 0, atol=1)


@pytest.mark.parametrize("shift", [0, 1e-3])
def test_dependent_equalities_are_removed_or_refuted(shift):
    qp, x, _, _ = problems.planted(3, n=40, m=12, density=0.15)
    A = sp.vstack([qp.A, qp.A[:4] - 2 * qp.A[4:8] + qp.A[8:]], format="csr")
    values = A @ x + shift * (np.arange(16) == 14)
    qp = qp._replace(A=A, c_l=values, c_u=values, x_l=x - 1, x_u=x + 1)
    result = gx.solve(*qp, remove_dependencies=True)
    if shift:
        assert_infeasible(qp, result)
        assert result.iterations == 0
    else:
        assert transformed(qp, remove_dependencies=True).chain.qp.m == 12
        assert_solved(qp, result)
