import numpy as np
import pytest
import scipy.sparse as sp

from benchmarks import workloads
from galahad_xp.backends.device_qp import Context, DeviceQP
from galahad_xp.backends.host import patterns
from galahad_xp.backends.host.ldl import ordering
from galahad_xp.backends.host.ldl.numeric import HostLDL
from galahad_xp.linalg import forms
from galahad_xp.linalg.errors import FactorizationError
from galahad_xp.linalg.saddle import SaddleSystem
from galahad_xp.model.ledger import Ledger
from galahad_xp.model.options import Options
from galahad_xp.model.problem import QP
from galahad_xp.model.units import Units
from galahad_xp.verify.measure import measure

from . import problems


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else matrix


def quasi_definite(seed, n, m, density):
    rng = np.random.default_rng(seed)
    root, A = (sp.random_array((rows, n), density=density, rng=rng, format="csr") for rows in (n, m))
    lower = patterns.lower_triangle(sp.csr_array(root + root.T).sorted_indices(), A.sorted_indices())
    lower.data[patterns.diagonal_slots(lower)] += np.r_[np.full(n, 2 + 2 * n * density + 8), -np.ones(m)]
    return lower


@pytest.mark.parametrize(
    ("n", "m", "density"), [(1, 0, 1), (5, 3, 0.5), (200, 0, 0), (300, 150, 0.005), (400, 300, 0.02), (150, 1200, 0.4)]
)
@pytest.mark.parametrize("dissect", [False, True])
def test_ldl_matches_a_dense_solve(n, m, density, dissect, monkeypatch):
    monkeypatch.setattr(ordering, "_DISSECTION_FLOPS_PER_EDGE", 1e-9 if dissect and density else 1e99)
    lower = quasi_definite(n, n, m, density)
    factors, rhs = HostLDL(lower), np.cos(np.arange(n + m))
    for scale in (1, 3):
        assert factors.factorize(scale * lower.data)
        assert factors.negative_pivots() == m
        whole = scale * (lower.to_scipy() + sp.tril(lower.to_scipy(), -1).T).toarray()
        np.testing.assert_allclose(factors.solve(rhs), np.linalg.solve(whole, rhs), atol=1e-9)


def test_ldl_reports_a_zero_pivot():
    lower = patterns.lower_triangle(np.ones((2, 2)), np.zeros((0, 2)))
    assert not HostLDL(lower).factorize(lower.data)


def test_the_order_keeps_a_grid_sparse():
    side = 60
    H = workloads.obstacle(side).H
    banded_fill = side**3
    assert ordering.choose_order(patterns.lower_triangle(H, H[:0])).entries < banded_fill / 3


def on_device(H, A, backend):
    size = sum(A.shape)
    qp = QP(H, np.zeros(A.shape[1]), A, np.zeros(size), np.ones(size))
    units = Units(np.ones(size), 1.0)
    return DeviceQP(qp, units, units, Context(Options(), backend, Ledger(), measure))


def check_solve(H, A, backend):
    """Solve a system with a random diagonal, and return it."""
    (m, n), rng = A.shape, np.random.default_rng(0)
    diagonal, rhs = np.r_[rng.uniform(0.1, 1, n), -rng.uniform(0, 1, m)], rng.normal(size=n + m)
    system = SaddleSystem(on_device(H, A, backend))
    system.factorize(backend.upload(diagonal), backend.full(1, 1.0))
    solution = backend.download(system.solve(backend.upload(rhs), backend.full(n + m, 1e11)))
    whole = np.block([[dense(H), dense(A).T], [dense(A), np.zeros((m, m))]]) + np.diag(diagonal)
    np.testing.assert_allclose(whole @ solution, rhs, atol=1e-10)
    return system


@pytest.mark.parametrize(
    ("shape", "form"),
    [
        ("small", forms.DenseAugmented),
        ("dense_columns", forms.DenseColumnSchur),
        ("dense_rows", forms.DenseRowSchur),
        ("sparse", forms.SparseAugmented),
        ("sparse_schur", forms.SparseSchur),
    ],
)
def test_each_structure_gets_its_form(backend, shape, form):
    qp = problems.planted(0, **problems.SHAPES[shape]).qp
    assert type(check_solve(qp.H, qp.A, backend)._form) is form


def test_dense_rows_and_columns_cause_no_fill():
    n, m = 20_000, 2000
    A = sp.lil_array(sp.hstack([sp.eye_array(m)] * (n // m)))
    A[0, :], A[:, 0] = 1.0, 1.0
    H, A = sp.eye_array(n, format="csr"), A.tocsr()
    schur = patterns.schur_pattern(H, A, patterns.separable_variables(H, A).marks).lower
    for lower in (schur, patterns.lower_triangle(H, A)):
        assert ordering.choose_order(lower).entries < 4 * (n + m)


@pytest.mark.parametrize("failures", [2, 99])
def test_a_failed_factorisation_is_retried_with_more_regularisation(backend, monkeypatch, failures):
    factorize, seen = forms.SparseAugmented.factorize, []

    def flaky(form, diagonal):
        seen.append(backend.download(diagonal)[0])
        return factorize(form, diagonal) if len(seen) > failures else None

    monkeypatch.setattr(forms.SparseAugmented, "factorize", flaky)
    qp = problems.planted(0, **problems.SHAPES["sparse"]).qp
    if failures == 99:
        with pytest.raises(FactorizationError):
            check_solve(qp.H, qp.A, backend)
    else:
        check_solve(qp.H, qp.A, backend)
    assert seen[0] < seen[1] < seen[2]


def test_a_pattern_too_large_for_its_indices_is_refused(monkeypatch):
    H, A = sp.eye_array(2, format="csr"), sp.csr_array(np.ones((20, 2)))
    separable = np.ones(2, dtype=bool)
    monkeypatch.setattr(patterns, "_MOST_ENTRIES", 100)
    assert patterns.lower_triangle(H, A).nnz == 62
    with pytest.raises(MemoryError, match="210 entries, but its 32-bit indices"):
        patterns.schur_pattern(H, A, separable)
    monkeypatch.setattr(patterns, "_MOST_ENTRIES", 61)
    with pytest.raises(MemoryError, match="32-bit indices"):
        patterns.lower_triangle(H, A)
