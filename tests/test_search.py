"""The breakpoint search on every backend, against brute force in exact arithmetic."""

import functools
from fractions import Fraction

import numpy as np
import pytest

from galahad_xp.backends.host.backend import HostBackend
from galahad_xp.backends.twins.search import Ray, Stop, search_by_sorting

INF = np.inf


def random_ray(seed, size, dtype=np.float64, spread=40):
    """Small whole numbers and halves: every sum is exact, and there are many ties and steps of zero."""
    rng = np.random.default_rng(seed)
    lower = rng.integers(-spread, spread, size).astype(float)
    upper = lower + rng.choice([0, 1, spread, INF], size)
    lower[rng.random(size) < 0.2] = -INF
    value = rng.integers(-spread, spread, size)
    region = (value > upper).astype(float) - (value < lower)
    rate, weight = rng.choice([-2, -1, -0.5, 0, 0.5, 1, 2], size), rng.integers(1, 4, size)
    return Ray(*(np.asarray(vector, dtype) for vector in (value, rate, lower, upper, region, weight)))


def brute_force(ray, slope, curvature):
    events = []
    for k, (value, rate, lower, upper, region, weight) in enumerate(zip(*(v.tolist() for v in ray), strict=True)):
        crossings = (
            [(lower, region < 0), (upper, region <= 0)] if rate > 0 else [(upper, region > 0), (lower, region >= 0)]
        )
        for which, (bound, ahead) in enumerate(crossings):
            if rate and ahead and np.isfinite(bound):
                events.append(
                    (max(Fraction(bound - value) / Fraction(rate), 0), 2 * k + which, Fraction(weight * abs(rate)))
                )
    slope, curvature, passed = Fraction(slope), Fraction(curvature), (0, -1)
    if slope > 0 or (slope == 0 and curvature >= 0):
        return Stop(0, -1, *passed)
    for time, name, jump in sorted(events, key=lambda event: (float(event[0]), event[1])):
        if slope + curvature * time > 0:
            break
        if slope + curvature * time + jump >= 0:
            return Stop(time, name, *passed)
        slope, passed = slope + jump, (time, name)
    return Stop(-slope / curvature if curvature > 0 else INF, -1, *passed)


def search(backend, ray, slope, curvature):
    scalars = (np.asarray(scalar, ray.value.dtype)[..., None] for scalar in (slope, curvature))
    return backend.search(Ray(*map(backend.upload, ray)), *map(backend.upload, scalars))


def check(backend, ray, slope, curvature):
    found = search(backend, ray, slope, curvature)
    np.testing.assert_allclose(found, [float(part) for part in brute_force(ray, slope, curvature)], rtol=1e-15)
    return Stop(*found)


@functools.cache
def exact(size, slope, curvature):
    """The same for every backend, and for both types."""
    return [float(part) for part in brute_force(random_ray(size, size), slope, curvature)]


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("size", [1, 2, 31, 32, 33, 255, 256, 257, 513, 1025, 8191, 8192, 12289])
def test_matches_brute_force(backend, size, dtype):
    ray = random_ray(size, size, dtype)
    for slope, curvature in [(-1, 0), (-20, 1), (-size / 2, 0), (-size, size / 8), (-8, -size / 64), (0, -1)]:
        np.testing.assert_allclose(search(backend, ray, slope, curvature), exact(size, slope, curvature), rtol=1e-15)


def test_each_kind_of_ending(backend):
    def ray(*columns):
        return Ray(*np.array(columns, dtype=float).T.copy())

    wall, free = (0, 1, -1, 2, 0, 3), (0, 1, -INF, INF, 0, 3)
    assert check(backend, ray(wall), -1, 1) == (1, -1, 0, -1)
    assert check(backend, ray(wall), -3, 0) == (2, 1, 0, -1)
    assert check(backend, ray(wall), -8, 1) == (5, -1, 2, 1)
    assert check(backend, ray(wall), -1, -2) == (INF, -1, 2, 1)
    assert check(backend, ray(wall, wall, wall), -5, 0) == (2, 3, 2, 1)
    assert check(backend, ray(free), -1, 0).step == INF
    assert check(backend, ray(wall), 1, -9).step == 0
    # Rounding has put this value past a bound that its region says is ahead.
    assert check(backend, ray((2.5, 1, -1, 2, 0, 3)), -1, 0) == (0, 1, 0, -1)
    assert tuple(search(backend, ray(free, (0, 1, -1, 2, 0, INF)), -1e30, -1)) == (2, 3, 0, -1)


@pytest.mark.parametrize("curvature", [-1e-3, 0.0, 0.5])
@pytest.mark.parametrize("skew", [0, 12])
def test_the_host_passes_very_many_whether_or_not_its_sample_is_fair(curvature, skew):
    rng, size = np.random.default_rng(skew), 60_000
    ray = random_ray(1, size, spread=4000)._replace(weight=np.ceil(rng.random(size) ** -(skew / 8)))
    for slope in -np.geomspace(1e3, 1e3 * ray.weight.sum(), 9):
        twin = search_by_sorting(np, ray, np.array([slope]), np.array([curvature]))
        np.testing.assert_allclose(search(HostBackend(), ray, slope, curvature), twin, rtol=1e-12)


def test_all_breakpoints_tied(backend):
    ones = np.ones(9000)
    assert check(backend, Ray(0 * ones, ones, -ones, ones, 0 * ones, ones), -700, 0).breakpoint == 2 * 699 + 1


@pytest.mark.parametrize("size", [40, 9000])
def test_a_batch_is_its_members(backend, size):
    rays = [random_ray(seed, size) for seed in range(5)]
    slopes, curvatures = [-1, -30, 2, -size, -9], [0, 1, 1, -1, 4]
    found = search(backend, Ray(*map(np.stack, zip(*rays, strict=True))), slopes, curvatures)
    for row, *member in zip(found, rays, slopes, curvatures, strict=True):
        np.testing.assert_allclose(row, [float(part) for part in brute_force(*member)], rtol=1e-15)


def test_inexact_data_matches_the_twin(backend):
    rng = np.random.default_rng(0)
    ray = random_ray(0, 20_000)._replace(rate=rng.normal(size=20_000), weight=rng.random(20_000))
    for slope in (-0.3, -90.0, -900.0):
        twin = search_by_sorting(np, ray, np.array([slope]), np.array([0.7]))
        np.testing.assert_allclose(search(backend, ray, slope, 0.7), twin, rtol=1e-14)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("curvature", [-1.0, 0.0, 0.5])
def test_many_breakpoints_are_passed_in_any_order(backend, order, curvature):
    """With negative curvature, the derivative touches zero at one breakpoint and is negative again after it."""
    times, ones = np.arange(1.0, 3001.0), np.ones(3000)
    weight = np.where(times == 2000, 51.0, np.where(times > 2000, 0.5, 1.0))
    ray = Ray(0 * ones, ones, -ones, times[::order].copy(), 0 * ones, weight[::order].copy())
    assert check(backend, ray, -50 if curvature < 0 else -2500, curvature).passed_time > 1000
