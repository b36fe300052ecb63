"""Checks that recompute every claim from the problem data."""

import importlib.util
import json
import os
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

from benchmarks import data, judge

ROOT = Path(__file__).parents[1]
CASES = {case["name"]: case for case in json.loads((ROOT / "tests/data/cases.json").read_text())}


def require(available, reason):
    if not available:
        (pytest.fail if os.environ.get("GALAHAD_XP_NO_SKIPS") else pytest.skip)(reason)


def require_module(name):
    require(importlib.util.find_spec(name), f"{name} is not installed")


def public_set(name):
    try:
        return data.folder(name)
    except data.MissingData as error:
        return require(False, str(error))


def with_long_indices(array):
    matrix = sp.csr_array(array)
    matrix.indptr, matrix.indices = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
    return matrix


def as_qp(problem):
    """The minimisation that a Problem stands for."""
    sign = -1 if problem.maximize else 1
    bounds = problem.c_l, problem.c_u, problem.x_l, problem.x_u
    return judge.QP(sign * problem.H, sign * problem.g, problem.A, *bounds, sign * problem.f)


def assert_solved(qp, result, tolerance=1e-8, status="optimal"):
    assert result.status == status, result.message
    found = judge.residuals(qp, result.x, result.y, result.z)
    assert found.relative <= tolerance
    assert result.obj == pytest.approx(found.obj, rel=1e-9, abs=1e-12 + 1e-14 * abs(qp.f))  # f may cancel
    np.testing.assert_allclose(result.c, qp.A @ result.x, rtol=1e-9, atol=1e-9)


def assert_local_minimum(qp, result):
    assert_solved(qp, result, status="locally_optimal")
    assert judge.least_curvature(qp, result.x) >= -1e-8


def assert_infeasible(qp, result):
    assert result.status == "infeasible", result.message
    certificate = result.certificate
    if certificate.crossed:
        kind, k = certificate.crossed
        assert getattr(qp, f"{kind}_l")[k] > getattr(qp, f"{kind}_u")[k]
        return
    weights = np.r_[certificate.y, certificate.z]
    bounds = np.where(weights > 0, np.r_[qp.c_l, qp.x_l], np.r_[qp.c_u, qp.x_u])[weights != 0]
    proof = bounds @ weights[weights != 0]
    assert 0 < proof < np.inf
    rounding = np.finfo(float).eps * (abs(qp.A).T @ np.abs(certificate.y))  # of the product on the next line
    assert (np.abs(qp.A.T @ certificate.y + certificate.z) <= 1e-6 * proof + rounding).all()


def assert_unbounded(qp, result):
    assert result.status == "unbounded", result.message
    x, ray = result.certificate.x, result.certificate.ray
    lower, upper = np.r_[qp.c_l, qp.x_l], np.r_[qp.c_u, qp.x_u]
    value, change = np.r_[qp.A @ x, x], np.r_[qp.A @ ray, ray]
    assert np.maximum(lower - value, value - upper).max() <= 1e-7 * (1 + np.abs(value).max())
    assert (change[np.isfinite(lower)] >= -1e-8).all()
    assert (change[np.isfinite(upper)] <= 1e-8).all()
    curvature, slope = ray @ (qp.H @ ray), (qp.g + qp.H @ x) @ ray
    assert curvature < -1e-8 or (curvature <= 1e-10 * (1 + abs(qp.H).max()) and slope < 0)
