"""Planted solutions, conflicts and rays, in random units, for every method and transform.

GALAHAD_XP_EXAMPLES sets the number of examples, for a longer campaign.
"""

import os

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import galahad_xp as gx
from benchmarks import judge, workloads
from galahad_xp.model.options import METHODS

from . import problems
from .support import assert_infeasible, assert_unbounded

EXAMPLES = int(os.environ.get("GALAHAD_XP_EXAMPLES", "25"))
STRICTLY_CONVEX = ("dual_projection",)
seeded = settings(
    max_examples=EXAMPLES,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
seeds = st.integers(0, 10**6)
transforms = st.fixed_dictionaries({"presolve": st.booleans(), "scale": st.sampled_from([True, True, *range(-7, 8)])})


@st.composite
def shapes(draw, method):
    n = draw(st.integers(1, 25))
    rank = n if method in STRICTLY_CONVEX else draw(st.sampled_from([n, n // 2, 0]))
    most = 1e6 if method == "dual_projection" else 1e10
    return {
        "n": n,
        "m": draw(st.integers(0, 30)),
        "rank": rank,
        "density": draw(st.sampled_from([1.0, 0.3, 0.08])),
        "degenerate": draw(st.booleans()),
        "condition": draw(st.sampled_from([10.0, 1e4, most])),
    }


def assert_planted_objective(planted, x, y, z, tolerance=1e-6):
    found = judge.residuals(planted.qp, x, y, z)
    assert found.relative <= tolerance
    assert found.obj == pytest.approx(judge.residuals(*planted).obj, rel=tolerance, abs=tolerance)


@pytest.mark.parametrize("method", METHODS)
@seeded
@given(data=st.data(), seed=seeds, options=transforms)
def test_a_planted_solution_is_found(method, data, seed, options):
    planted = problems.planted(seed, **data.draw(shapes(method)))
    result = gx.solve(*planted.qp, method=method, **options)
    assert result.success, result.message
    assert_planted_objective(planted, result.x, result.y, result.z)


@pytest.mark.parametrize("method", METHODS)
@seeded
@given(data=st.data(), seed=seeds, options=transforms)
def test_a_planted_conflict_is_proved(method, data, seed, options):
    qp = problems.infeasible(seed, **data.draw(shapes(method)))
    assert_infeasible(qp, gx.solve(*qp, method=method, **options))


@pytest.mark.parametrize("method", [method for method in METHODS if method not in STRICTLY_CONVEX])
@seeded
@given(seed=seeds, n=st.integers(2, 20), m=st.integers(0, 20), options=transforms)
def test_a_planted_ray_is_found(method, seed, n, m, options):
    qp = problems.unbounded(seed, n, m)
    assert_unbounded(qp, gx.solve(*qp, method=method, **options))


@pytest.mark.parametrize("method", METHODS)
@seeded
@given(data=st.data(), seed=seeds)
def test_units_and_order_do_not_matter(method, data, seed):
    planted = problems.planted(seed, **data.draw(shapes(method)))
    changed, back = workloads.in_other_units(planted.qp, seed)
    result = gx.solve(*changed, method=method)
    assert result.success, result.message
    assert_planted_objective(planted, *back(result.x, result.y, result.z))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "active_set", "trust_region", "crossover"])
@seeded
@given(data=st.data(), seed=seeds, options=transforms)
def test_a_nonconvex_problem_ends_at_a_second_order_point(method, data, seed, options):
    qp, x, _, _ = problems.planted(seed, **data.draw(shapes(method)))
    H = sp.csr_array(qp.H) - sp.diags_array(np.random.default_rng(seed).uniform(0, 6, x.size))
    qp = qp._replace(H=H, x_l=np.maximum(qp.x_l, x - 3), x_u=np.minimum(qp.x_u, x + 3))
    result = gx.solve(*qp, method=method, **options)
    assert result.success, result.message
    assert judge.residuals(qp, result.x, result.y, result.z).relative <= 1e-8
    assert judge.least_curvature(qp, result.x) >= -1e-8
