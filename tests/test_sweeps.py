"""The host's sparse scaling kernels against their dense twins."""

import numpy as np
import pytest
import scipy.sparse as sp

from galahad_xp.backends.host import sweeps as host
from galahad_xp.backends.twins import sweeps as twins


def wild_sizes(m, n):
    """Entries over eight orders of magnitude, with an empty row and an empty column."""
    rng = np.random.default_rng(0)
    sizes = 10 ** rng.uniform(-4, 4, (m, n)) * (rng.random((m, n)) < 0.6)
    sizes[1, :] = sizes[:, 2] = 0
    return sizes, rng.random(n) * (np.arange(n) % 2)


@pytest.mark.parametrize("strip", [10_000, 100])
def test_the_kernels_match_their_twins(strip, monkeypatch):
    monkeypatch.setattr(host, "_STRIP", strip)
    sizes, curvature = wild_sizes(9, 400)
    rows = sp.csr_array(sizes)
    sparse = host.SparseSizes(rows.indptr.astype(np.int64), rows.indices, rows.data, 400)
    with np.errstate(divide="ignore"):
        balanced = twins.balance(np, sizes)
    np.testing.assert_allclose(sparse.balance(), np.concatenate(balanced), rtol=1e-10)
    expected = twins.equilibrate(np, sizes, curvature, *balanced)
    found = sparse.equilibrate(curvature, np.concatenate(balanced))
    np.testing.assert_allclose(found, np.concatenate(expected), rtol=1e-12)


def test_equilibration_brings_each_members_largest_entries_to_one():
    sizes, _ = wild_sizes(9, 14)
    batch = np.stack([sizes, 1e6 * sizes[::-1]])
    columns, rows = twins.equilibrate(np, batch, np.zeros((2, 14)), np.ones((2, 14)), np.ones((2, 9)), sweeps=40)
    scaled = batch * columns[:, None, :] / rows[:, :, None]
    for axis in (1, 2):
        np.testing.assert_allclose(scaled.max(axis=axis), batch.any(axis=axis), atol=1e-8)
