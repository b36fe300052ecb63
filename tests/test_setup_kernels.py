"""The set-up's native passes, against NumPy and SciPy."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

from galahad_xp._native import kernels
from galahad_xp.model.arrays import compressed_rows
from galahad_xp.model.problem import QP, Point
from galahad_xp.model.units import Units
from galahad_xp.transforms import matrices
from galahad_xp.transforms.scaling import Scaling
from galahad_xp.transforms.standard import StandardForm

from .support import with_long_indices

INF = np.inf


storages = pytest.mark.parametrize("storage", [np.asarray, np.asfortranarray, sp.csr_array, with_long_indices])


def random_array(m, n, density, seed=0):
    rng = np.random.default_rng(seed)
    array = rng.normal(size=(m, n)) * (rng.random((m, n)) < density)
    array[1] = 0
    return array


def dense(matrix):
    if not sp.issparse(matrix):
        return matrix
    matrix.check_format()
    return matrix.toarray()


def median(values, negligible):
    values = np.sort(values[(values > 0) & (values < INF)])
    values = values[values >= negligible * values.max(initial=0)]
    return values[(values.size - 1) // 2] if values.size else 0.0


def test_a_matrix_made_without_the_constructor_is_like_any_other():
    expected = sp.csr_array(random_array(5, 7, 0.4))
    made = compressed_rows(expected.data, expected.indices, expected.indptr, (5, 7))
    assert vars(made).keys() == vars(expected).keys()
    assert (pickle.loads(pickle.dumps(made))[2:] @ made.T != expected[2:] @ expected.T).nnz == 0


@storages
@pytest.mark.parametrize("density", [0.1, 0.8])
def test_parts_are_stored_as_suits_them(storage, density):
    A = random_array(20, 30, density)
    rows, columns = np.arange(20) % 3 > 0, np.arange(30) % 4 > 0
    cases = [(rows, columns, A[rows][:, columns]), (rows, None, A[rows]), (None, columns, A[:, columns])]
    for *marks, expected in [*cases, (None, None, A)]:
        part = matrices.part_of(storage(A), *marks)
        assert sp.issparse(part) == (density < 0.3)
        np.testing.assert_array_equal(dense(part), expected)


@storages
def test_what_is_found_for_each_row_and_column(storage):
    A = random_array(21, 21, 0.2)
    given, sizes, units = storage(A), np.abs(A), np.geomspace(0.1, 10, 21)
    np.testing.assert_array_equal(kernels.row_peaks(given, units), (sizes * units).max(axis=1))
    np.testing.assert_allclose(kernels.column_totals(given, units), units @ sizes)
    np.testing.assert_allclose(kernels.transposed_product(given, units), units @ A)
    np.testing.assert_array_equal(kernels.filled_rows(given, units > 3), A[:, units > 3].any(axis=1))
    np.testing.assert_array_equal(kernels.diagonal_of(given), A.diagonal())
    np.testing.assert_allclose(kernels.diagonal_and_rest(given), [A.diagonal(), sizes.sum(axis=1) - sizes.diagonal()])
    curvatures = np.where(A.diagonal(), sizes.diagonal(), sizes.max(axis=1))
    np.testing.assert_array_equal(kernels.curvatures(given), curvatures)
    above = compressed_rows(*kernels.entries_above(given, units[::-1], units))
    np.testing.assert_array_equal(dense(above), A * (sizes * units > units[::-1, None]))
    assert kernels.entries_above(given, 0 * units, units) is None
    assert kernels.extremes(A) == (sizes[sizes > 0].min(), sizes.max())


def test_the_gram_matrix_of_long_rows():
    A = random_array(6, 700, 0.4)
    np.testing.assert_allclose(kernels.gram_of_rows(sp.csr_array(A)), A @ A.T, atol=1e-12)


@pytest.mark.parametrize("size", [1, 2, 7, 500])
@pytest.mark.parametrize("seed", range(4))
def test_typical_sizes_are_medians(size, seed):
    rng = np.random.default_rng(seed)
    lower, upper = rng.choice([-1, 1, 1, 0, INF], (2, size)) * 10.0 ** rng.integers(-9, 4, (2, size))
    terms, filled = 2.0 ** rng.integers(-1, 2, size), rng.random(size // 2) < 0.7
    counted = np.r_[np.ones(size - filled.size, dtype=bool), filled]
    low, high = (lower / terms)[counted], (upper / terms)[counted]
    expected = median(np.maximum(low, -high), 1e-6), median(np.abs(np.r_[low, high]), 0.0)
    assert kernels.typical_bounds(lower, upper, terms, filled, 1e-6, 0.0) == expected

    curvature, slope = 10.0 ** rng.uniform(-8, 8, (2, size))
    assert kernels.typical_minimizer(curvature, slope, terms, 1e-6) == median(slope / (curvature * terms), 1e-6)
    assert kernels.typical_minimizer(curvature * (np.arange(size) % 2), slope, terms, 1e-6) == 0
    unit, _ = kernels.objective_unit(curvature, slope, terms, 1e-6, 0.0)
    assert unit == max(median(curvature * terms**2, 1e-6), median(slope * terms, 1e-6))


def test_rounding_to_a_power_of_two_does_not_hang_on_the_last_digits():
    values = np.r_[1e-310, np.geomspace(1e-300, 1e300, 999), INF]
    np.testing.assert_array_equal(kernels.nearest_powers_of_two(values), np.exp2(np.rint(np.log2(values))))
    for error in (-1e-14, 0, 1e-14):
        ties = 2 ** np.array([-1.5, -0.5, 0.5, 1.5, 2.5]) * (1 + error)
        assert kernels.nearest_powers_of_two(ties).tolist() == [0.25, 1, 1, 4, 4]


@storages
def test_scaling_changes_no_digit_and_narrows_the_indices(storage):
    rng = np.random.default_rng(0)
    H, A, g, lower = random_array(6, 6, 0.5), random_array(4, 6, 0.5), rng.normal(size=6), rng.normal(size=10)
    terms = 2.0 ** rng.integers(-9, 9, 10)
    qp = Scaling(QP(storage(H), g, storage(A), lower, lower + 1, 3.0), Units(terms, 4.0)).qp
    columns, rows = terms[:6], terms[6:, None]
    expected = H * np.outer(columns, columns) / 4, g * columns / 4, A * columns / rows, lower / terms
    for found, wanted in zip(qp, (*expected, (lower + 1) / terms, 0.75), strict=False):
        np.testing.assert_array_equal(dense(found), wanted)
    assert not sp.issparse(qp.A) or qp.A.indices.dtype == qp.A.indptr.dtype == np.int32


@storages
def test_the_standard_form_and_its_way_back(storage):
    H = np.array([[2.0, 1, 0], [1, 4, 1], [0, 1, 6]])
    A = np.array([[1.0, 2, 3], [0, 5, 0], [1, 0, 1]])  # the second row is left empty, and the third is free
    lower, upper = np.array([0, 2, -INF, 1, 13, -INF]), np.array([1, 2, INF, 9, INF, INF])
    form = StandardForm(QP(storage(H), np.ones(3), storage(A), lower, upper, 1.0))
    expected = [[2, 0], [0, 6]], [3, 3], [[1, 3]], [0, -INF, -3], [1, INF, 5], 11
    for found, wanted in zip(form.qp, expected, strict=False):
        np.testing.assert_array_equal(dense(found), wanted)
    assert form.shortfall.tolist() == [0, 3, 0]
    x, multipliers = form.restore(Point(np.array([1.0, -1]), np.array([7.0, 0, 2])))
    assert (x.tolist(), multipliers.tolist()) == ([1, 2, -1], [7, 5, 0, 2, 0, 0])
