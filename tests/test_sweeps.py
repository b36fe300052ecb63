"""The host's scaling kernels against their dense twins."""

import numpy as np
import pytest
import scipy.sparse as sp

from galahad_xp._native import kernels
from galahad_xp.backends.twins import sweeps as twins
from galahad_xp.transforms import sweeps as host


def wild_sizes(m, n):
    """Entries over eight orders of magnitude, with an empty row and an empty column."""
    rng = np.random.default_rng(0)
    sizes = 10 ** rng.uniform(-4, 4, (m, n)) * (rng.random((m, n)) < 0.6)
    sizes[1, :] = sizes[:, 2] = 0
    return sizes, rng.random(n) * (np.arange(n) % 2)


@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
@pytest.mark.parametrize(("n", "strip"), [(5, 10_000), (15, 10_000), (403, 10_000), (403, 100)])
def test_the_kernels_match_their_twins(storage, n, strip, monkeypatch):
    monkeypatch.setattr(host, "_STRIP", strip)
    sizes, curvature = wild_sizes(9, n)
    sizes[4, 3:] += 1  # a row that fills whole strips
    slope = curvature[::-1] ** 3
    found = host.sizes_of(storage(sizes * (-1) ** np.arange(n)))

    with np.errstate(divide="ignore"):
        columns, rows = twins.balance(np, np.vstack([sizes, np.sqrt(curvature), slope]))
    balanced = np.r_[columns, rows[:9]]
    np.testing.assert_allclose(found.balance(curvature, slope), balanced, rtol=1e-12)
    expected = twins.equilibrate(np, sizes, curvature, columns, rows[:9])
    np.testing.assert_allclose(found.equilibrate(curvature, balanced), np.concatenate(expected), rtol=1e-12)


def test_logarithms_are_right_over_the_whole_range():
    sizes = np.r_[1e-308, np.geomspace(1e-300, 1e300, 1001), 1 + 1e-9, 0.5**0.5, 2**0.5]
    rows = sp.hstack([sp.eye_array(sizes.size), sp.diags_array(sizes)], format="csr")
    nothing = np.zeros(2 * sizes.size)
    units = kernels.balance(rows, nothing, nothing, 1, 0, 10_000)
    np.testing.assert_allclose(units[: sizes.size], np.sqrt(sizes), rtol=1e-12)


def test_equilibration_brings_each_members_largest_entries_to_one():
    sizes, _ = wild_sizes(9, 14)
    batch = np.stack([sizes, 1e6 * sizes[::-1]])
    columns, rows = twins.equilibrate(np, batch, np.zeros((2, 14)), np.ones((2, 14)), np.ones((2, 9)), sweeps=40)
    scaled = batch * columns[:, None, :] / rows[:, :, None]
    for axis in (1, 2):
        np.testing.assert_allclose(scaled.max(axis=axis), batch.any(axis=axis), atol=1e-8)
