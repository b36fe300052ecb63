"""The dense kernel's starts and proximal steps."""

import numpy as np
import pytest

import galahad_xp as gx
from galahad_xp.backends.host.backend import HostBackend
from galahad_xp.backends.twins.dual_active_set import NOT_DEFINITE, SHIFT, DenseBatch, solve_by_sweeping

HOST = HostBackend()


def drifting(members, n=9, m=14, rank=None, pace=0.1, seed=0):
    """Feasible problems with an equality, a repeated row and missing bounds, whose g and bounds drift."""
    rng = np.random.default_rng(seed)
    root, A = rng.normal(size=(2 * n if rank is None else rank, n)) / n**0.5, rng.normal(size=(m, n)) / n**0.5
    A[2] = A[1]
    g = 2 * rng.normal(size=n) + pace * rng.normal(size=(members, n)).cumsum(axis=0)
    inside = np.sin(pace * rng.normal(size=(members, n)).cumsum(axis=0))
    values = np.hstack([inside, inside @ A.T])
    lower, upper = values - rng.random(n + m), values + rng.random(n + m)
    lower[:, n] = upper[:, n] = values[:, n]
    lower[:, n + 3 :: 3] = -np.inf
    upper[1::4, n + 4 :: 3] = np.inf
    return DenseBatch((root.T @ root)[None], A[None], None, g, lower, upper, shift=0.0 if rank is None else SHIFT)


def solved_on(backend, batch, shared):
    batch = DenseBatch(*(backend.upload(part) if isinstance(part, np.ndarray) else part for part in batch))
    gram = backend.gram_of_terms(batch.H[0, ...], batch.A[0, ...], batch.shift) if shared else None
    found = backend.dense_active_set(batch._replace(gram=gram))
    return type(found)(*map(backend.download, found))


def by_interior_point(batch, k):
    n = batch.g.shape[1]
    lower, upper = batch.lower[k], batch.upper[k]
    bounds = lower[n:], upper[n:], lower[:n], upper[:n]
    return gx.solve(batch.H[0], batch.g[k], batch.A[0], *bounds, method="interior_point")


@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize("rank", [None, 3, 0])
def test_any_guess_leads_to_the_solution(backend, shared, rank):
    batch = drifting(4, rank=rank)
    cold = solved_on(HOST, batch, shared)
    sides = -np.sign(cold.multipliers)
    sides[1] *= -1
    sides[2] = np.random.default_rng(0).integers(-1, 2, sides.shape[1])
    sides[3, :9], sides[3, 9:] = 0, -1
    batch = batch._replace(sides=sides)
    found, twin = solved_on(backend, batch, shared), solve_by_sweeping(np, batch)
    assert found.steps[0] == 0 < cold.steps[0]
    np.testing.assert_array_equal(found.steps, twin.steps)
    for k in range(4):
        expected = by_interior_point(batch, k)
        for answers in (cold, found, twin):
            np.testing.assert_allclose(answers.x[k], expected.x, atol=1e-11)
            np.testing.assert_allclose(answers.multipliers[k], np.r_[expected.z, expected.y], atol=1e-10)


@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize("rank", [None, 3, 0])
def test_members_follow_one_another_without_drift(shared, rank):
    batch = drifting(3000, rank=rank)
    batch.lower[7, 9] = batch.upper[7, 9] = 100.0  # no point meets this
    batch.upper[11::7, 9] += 1  # the equality comes and goes
    cold, warm = (solved_on(HOST, batch._replace(follows=follows), shared) for follows in (False, True))
    assert warm.steps.sum() < cold.steps.sum() / 2
    np.testing.assert_allclose(np.delete(warm.x - cold.x, 7, axis=0), 0, atol=1e-11)
    few = batch._replace(g=batch.g[:7], follows=True)
    np.testing.assert_array_equal(solve_by_sweeping(np, few).steps, warm.steps[:7])


def test_proximal_steps_offer_no_point_where_there_is_no_solution(backend):
    batch = drifting(3, rank=2)
    batch.lower[0], batch.upper[0] = -np.inf, np.inf
    batch.lower[1, 9] = batch.upper[1, 9] = 100.0
    for found in (solved_on(backend, batch, False), solve_by_sweeping(np, batch)):
        assert list(found.steps == NOT_DEFINITE) == [True, True, False]
        assert not found.x[:2].any()
