"""Natural units follow a true rescaling, and are swayed by neither rounding dust nor an unrelated large variable."""

import numpy as np
import pytest
import scipy.sparse as sp

import galahad_xp as gx
from benchmarks.judge import QP
from galahad_xp.backends import select_backend
from galahad_xp.model.arrays import Origin
from galahad_xp.transforms.batch_units import batch_units
from galahad_xp.transforms.units import natural_units

from . import problems
from .disturbed import disturbed

INF = np.inf


def single(qp):
    return natural_units(gx.Problem(*qp)._minimization()).terms


def in_a_batch(qp):
    H, A = (sp.csr_array(matrix).toarray() for matrix in (qp.H, qp.A))
    arrays = H, qp.g, A, np.r_[qp.x_l, qp.c_l], np.r_[qp.x_u, qp.c_u]
    terms, _ = batch_units(select_backend("cpu", Origin()), *(array[None] for array in arrays))
    return terms[0]


def assert_within(factor, units, expected):
    assert np.abs(np.log2(units / expected)).max() <= np.log2(factor)


def dusted(rng, array):
    dust = 10 ** rng.uniform(-34, -16, array.shape)
    return np.where(array == 0, dust, array)


@pytest.mark.parametrize("units_of", [single, in_a_batch])
@pytest.mark.parametrize("rank", [12, 5, 0])
@pytest.mark.parametrize("seed", range(5))
def test_dust_has_no_say(units_of, rank, seed):
    qp = problems.planted(seed, rank=rank, density=0.1).qp
    H, A = qp.H.toarray(), qp.A.toarray()
    A[2] = 0
    A[:, 9] = 0
    g = np.where(np.arange(12) % 3, 0.0, qp.g)
    clean = qp._replace(H=H, g=g, A=A, x_l=np.zeros(12), x_u=np.ones(12))
    rng = np.random.default_rng(seed)
    H = dusted(rng, H)
    dusty = clean._replace(H=(H + H.T) / 2, g=dusted(rng, g), A=dusted(rng, A), x_l=dusted(rng, clean.x_l))
    used = np.r_[A.any(axis=0) | clean.H.any(axis=0) | (g != 0), A.any(axis=1)]
    assert_within(2, units_of(dusty)[used], units_of(clean)[used])
    assert_within(1024, units_of(dusty)[:12], 1.0)


@pytest.mark.parametrize("spread", [4, 8])
@pytest.mark.parametrize("seed", range(5))
def test_a_rescaling_is_followed(spread, seed):
    qp = problems.planted(seed).qp
    rng = np.random.default_rng(seed)
    columns, rows = 10 ** rng.uniform(-spread, spread, 12), 10 ** rng.uniform(-spread, spread, 8)
    H = 1e8 * qp.H / np.outer(columns, columns)
    A = qp.A * rows[:, None] / columns
    changed = QP(H, 1e8 * qp.g / columns, A, qp.c_l * rows, qp.c_u * rows, qp.x_l * columns, qp.x_u * columns, 0.0)
    assert_within(4, single(changed), single(qp) * np.r_[columns, rows])


@pytest.mark.parametrize("units_of", [single, in_a_batch])
@pytest.mark.parametrize(("curvature", "slope", "least"), [(0, 1, 1e12), (1, -1e12, 0), (1, 0, 1e12), (0, 0, 1e12)])
@pytest.mark.parametrize("in_a_row", [0.0, 1.0])
@pytest.mark.parametrize("others", [1, 2])
def test_a_far_variable_has_its_own_unit(units_of, curvature, slope, least, in_a_row, others):
    ones = np.ones(others)
    A = np.array([[0, *ones], [in_a_row, *ones]])
    H, g = np.diag([curvature, *ones]), np.r_[slope, ones]
    qp = QP(H, g, A, np.array([1.0, -3.0]), np.full(2, INF), np.r_[least, -5 * ones], np.full(others + 1, INF), 0.0)
    assert_within(4, units_of(qp), np.r_[1e12, ones, 1, 1e12 if in_a_row else 1])


@pytest.mark.parametrize("seed", range(20))
def test_dust_and_a_far_variable_together(seed):
    case = disturbed(seed, ("dust", "unrelated_variable"))
    assert_within(64, single(case.qp)[: case.x.size], np.r_[np.ones(case.x.size - 1), 1e12])


def test_a_variable_that_a_row_holds_back_is_not_far():
    qp = QP(np.eye(2), np.array([-1e12, 0]), np.ones((1, 2)), np.ones(1), np.ones(1), np.zeros(2), np.full(2, INF), 0.0)
    assert single(qp)[0] <= 4
