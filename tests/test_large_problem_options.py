"""Solving with no factors, with float32 factors, and with float32 data."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import galahad_xp as gx
from benchmarks import judge, workloads
from galahad_xp.linalg import forms

from . import problems
from .support import assert_infeasible, assert_solved


def test_the_iterative_solver_factorises_nothing(device, monkeypatch):
    monkeypatch.setattr("galahad_xp.backends.base.Backend.sparse_ldl", None)
    qp = workloads.obstacle(8, dimensions=3)
    assert_solved(qp, gx.solve(*qp, linear_solver="iterative", device=device))


def test_it_is_chosen_when_the_factor_would_not_fit(monkeypatch):
    monkeypatch.setattr("galahad_xp.model.memory._ALWAYS_FITS", 0)
    monkeypatch.setattr("galahad_xp.model.memory.available_memory", lambda: 1000)
    qp = workloads.obstacle(12, dimensions=3)
    assert_solved(qp, gx.solve(*qp))
    with pytest.raises(MemoryError, match=r"needs .* GB.*method='first_order'"):
        gx.solve(*qp, linear_solver="augmented")


def test_an_operator(device):
    qp, x, _, _ = problems.planted(1, n=60, m=20, density=0.04)
    assert (qp.x_l == qp.x_u).any()
    result = gx.solve(aslinearoperator(qp.H), *qp[1:], device=device)
    assert_solved(qp, result)
    np.testing.assert_allclose(result.x, x, atol=1e-5)


def test_an_operator_on_the_gpu_keeps_its_vectors_there(counts):
    import cupy

    class Doubling:
        shape = 50, 50

        def matvec(self, vector):
            assert isinstance(vector, cupy.ndarray)
            return 2 * vector

    result = gx.solve(Doubling(), cupy.asarray(np.linspace(-4, 4, 50)), x_l=0)
    np.testing.assert_allclose(result.x.get(), np.linspace(2, -2, 50).clip(0), atol=1e-5)


def test_an_operator_that_is_wrong_or_in_a_problem_with_no_solution():
    with pytest.raises(ValueError, match="not symmetric"):
        gx.solve(aslinearoperator(np.tri(4)), np.ones(4))
    assert not gx.solve(LinearOperator((4, 4), lambda x: x * [1, 1, 1, -1]), np.zeros(4), x_l=-1, x_u=1).success
    with pytest.raises(ValueError, match="needs first_order, or the interior-point method"):
        gx.solve(aslinearoperator(np.eye(4)), np.ones(4), method="active_set")
    qp = problems.infeasible(0)
    assert_infeasible(qp, gx.solve(aslinearoperator(qp.H), *qp[1:]))


@pytest.fixture
def float32_factorisations(monkeypatch):
    made, factorize = [], forms.Float32.factorize
    monkeypatch.setattr(forms.Float32, "factorize", lambda *arguments: made.append(1) or factorize(*arguments))
    return made


@pytest.mark.parametrize("shape", [*problems.SHAPES, "supernodes"])
def test_float32_factors_give_float64_answers(device, shape, float32_factorisations):
    qp = problems.planted(1, **problems.SHAPES.get(shape, {"n": 300, "m": 100, "density": 0.02})).qp
    assert_solved(qp, gx.solve(*qp, precision="float32", device=device))
    assert len(float32_factorisations) > 3


def test_float64_takes_over_when_refinement_stalls(float32_factorisations):
    qp = workloads.obstacle(2000, dimensions=1)
    qp = qp._replace(H=sp.csr_array(qp.H @ qp.H))  # a beam, whose condition is far beyond float32
    result = gx.solve(*qp, precision="float32", method="interior_point", polish=False)
    assert_solved(qp, result)
    assert 0 < len(float32_factorisations) < result.iterations


def test_float32_data_gets_tolerances_that_suit_it():
    qp, x, _, _ = problems.planted(0, n=30, m=5, rank=4)
    A = np.vstack([qp.A, qp.A.sum(axis=0)])  # rounding makes this row inconsistent, and H indefinite
    rounded = judge.QP(*(np.float32(part) for part in qp._replace(A=A, c_l=A @ x, c_u=A @ x, x_l=x - 1, x_u=x + 1)))
    assert np.linalg.eigvalsh(rounded.H.astype(float))[0] < -1e-8
    assert_solved(judge.QP(*(part.astype(float) for part in rounded)), gx.solve(*rounded), 1e-6)
