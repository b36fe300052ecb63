import numpy as np
import pytest

from galahad_xp.batch.neighbours import neighbour_order


def length(points):
    return np.linalg.norm(np.diff(points, axis=0), axis=1).sum()


def test_members_on_a_line_are_sorted():
    rng = np.random.default_rng(0)
    along = rng.random(1000)
    bounds = np.c_[along[:, None] * rng.normal(size=5), np.full(1000, np.inf), np.ones(1000)]
    steps = np.diff(along[neighbour_order([bounds])])
    assert (steps > 0).all() or (steps < 0).all()


def test_a_hidden_plane_is_found_whatever_the_units():
    rng = np.random.default_rng(1)
    plane = rng.random((4000, 2))
    g, bounds = plane[:, :1] * rng.normal(size=30), plane[:, 1:] * rng.normal(size=20)
    order = neighbour_order([g, bounds])
    assert length(plane[order]) < 1.5 * np.sqrt(4000)  # the shortest tour has about 0.7 of the root
    assert (neighbour_order([g * 2.0 ** rng.integers(-30, 30, 30), bounds * 2.0**-40]) == order).all()


@pytest.mark.parametrize("count", [1, 2, 7, 300])
@pytest.mark.parametrize("odd", [0.0, np.nan, np.inf, -1e300])
def test_any_data_gives_a_permutation(count, odd):
    part = np.random.default_rng(2).normal(size=(count, 3))
    part[::3, 1] = odd
    assert sorted(neighbour_order([part, np.ones((count, 1), int), np.ones((count, 0))])) == list(range(count))
    assert neighbour_order([np.full((count, 2), odd)]).tolist() == list(range(count))
