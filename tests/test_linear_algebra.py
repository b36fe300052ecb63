import numpy as np
import pytest
import scipy.sparse as sp

from galahad_xp.backends.device_qp import Context, DeviceQP
from galahad_xp.backends.host import patterns
from galahad_xp.backends.host.backend import HostBackend
from galahad_xp.backends.host.ldl import ordering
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
def test_each_structure_gets_its_form(backend, shape, form, monkeypatch):
    monkeypatch.setattr(backend, "sparse_schur_from", 0)
    qp = problems.planted(0, **problems.SHAPES[shape]).qp
    assert type(check_solve(qp.H, qp.A, backend)._form) is form


@pytest.mark.parametrize(("n", "form"), [(1000, forms.SparseAugmented), (30_000, forms.SparseSchur)])
def test_the_host_keeps_the_sparse_schur_form_for_large_problems(n, form):
    H, A = sp.eye_array(n, format="csr"), sp.hstack([sp.eye_array(n // 10)] * 10, format="csr")
    assert type(SaddleSystem(on_device(H, A, HostBackend()))._form) is form


@pytest.mark.parametrize("as_given", [sp.csr_array, np.asarray])
def test_the_schur_pattern_gives_the_schur_complement(as_given):
    rng = np.random.default_rng(0)
    H, A = np.diag(rng.uniform(1, 2, 30)), rng.normal(size=(8, 30)) * (rng.random((8, 30)) < 0.2)
    H[3, 17] = H[17, 3] = 0.5
    A[:, 5] = 1.0
    separable = patterns.separable_variables(as_given(H), as_given(A), max_column=7).marks
    assert np.flatnonzero(~separable).tolist() == [3, 5, 17]
    kept, eliminated, coupling, lower, products = patterns.schur_pattern(as_given(H), as_given(A), separable)
    whole, inverse = np.block([[H, A.T], [A, np.zeros((8, 8))]]), 1 / H.diagonal()[eliminated]
    block = whole[kept][:, eliminated]
    np.testing.assert_array_equal(coupling.toarray(), block)
    lower.data -= products @ inverse
    complement = whole[kept][:, kept] - (block * inverse) @ block.T
    np.testing.assert_allclose(lower.to_scipy().toarray(), np.tril(complement), atol=1e-14)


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
