import logging

import numpy as np
import pytest
import scipy.sparse as sp

import galahad_xp as gx
from galahad_xp.model.options import Options

from . import problems
from .support import as_qp, assert_solved

EXAMPLE = problems.example()


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"g": [0, np.nan, 0]}, ValueError, r"g\[1\] is nan"),
        ({"g": [0, 0, np.inf]}, ValueError, r"g\[2\] is inf"),
        ({"g": [1j, 0, 0]}, TypeError, "g must hold real numbers, not complex"),
        ({"g": ["a", "b", "c"]}, TypeError, "g must hold real"),
        ({"g": [0, 1]}, ValueError, r"H has shape \(3, 3\)"),
        ({"H": np.tril(EXAMPLE.H)}, ValueError, "only one triangle"),
        ({"H": sp.triu(sp.coo_array(EXAMPLE.H))}, ValueError, "only one triangle"),
        ({"H": EXAMPLE.H + np.eye(3, k=1)}, ValueError, r"not symmetric: H\[0, 1\]"),
        ({"A": [[1, 2, np.inf], [0, 0, 0]]}, ValueError, r"A\[0, 2\] is inf"),
        ({"A": np.ones((2, 4))}, ValueError, "needs 3 columns"),
        ({"c_l": [1, 2, 3]}, ValueError, "c_l must have 2 entries"),
        ({"x_l": np.inf}, ValueError, r"x_l\[0\] is inf"),
        ({"f": np.nan}, ValueError, "f is nan"),
        ({"tol_ab": 1}, TypeError, "did you mean 'tol_abs'"),
        ({"method": "interior"}, ValueError, "did you mean 'interior_point'"),
        ({"tol_rel": 0}, ValueError, "one of them must be positive"),
        ({"tol_rel": -1}, ValueError, "tol_rel"),
        ({"max_iter": 2.5}, TypeError, "max_iter"),
        ({"device": "gpu"}, ValueError, "unknown device"),
    ],
)
def test_bad_input_is_refused_by_name(change, error, message):
    with pytest.raises(error, match=message):
        gx.solve(**EXAMPLE._asdict() | change)


def test_missing_parts_and_scalar_bounds():
    np.testing.assert_allclose(gx.solve(np.eye(2), [1, -2]).x, [-1, 2], atol=1e-7)
    np.testing.assert_allclose(gx.solve(None, [1, -2], x_l=0, x_u=3).x, [0, 3], atol=1e-7)
    np.testing.assert_allclose(gx.solve(np.eye(2), None, [1, 1], 2).x, [1, 1], atol=1e-7)


def test_a_maximisation_reports_its_own_objective():
    problem = gx.Problem(-EXAMPLE.H, -EXAMPLE.g, *EXAMPLE[2:7], f=-1, maximize=True)
    assert gx.solve(problem).obj == pytest.approx(-6.346154)


def test_a_problem_holds_all_its_data():
    problem = gx.Problem(*EXAMPLE)
    assert_solved(as_qp(problem), gx.solve(problem))
    with pytest.raises(TypeError, match="only options"):
        gx.solve(problem, [1, 2, 3])


@pytest.mark.parametrize(
    ("options", "status", "iterations", "advice"),
    [
        ({"max_iter": 2}, "iteration_limit", 2, "max_iter"),
        ({"time_limit": 0}, "time_limit", 0, "time_limit"),
        ({"callback": lambda progress: progress.iteration == 1}, "interrupted", 1, "again"),
    ],
)
def test_a_limit_gives_the_best_point_and_advice(options, status, iterations, advice):
    result = gx.solve(*problems.planted(0).qp, method="interior_point", **options)
    assert (result.status, result.success, result.iterations) == (status, False, iterations)
    assert advice in result.message
    assert np.isfinite(result.x).all()


def test_output_only_when_asked(capfd, caplog):
    caplog.set_level(logging.DEBUG, "galahad_xp")
    gx.solve(*EXAMPLE)
    assert (*capfd.readouterr(), caplog.text) == ("", "", "")
    result = gx.solve(*EXAMPLE, method="interior_point", verbose=True)
    table = [line for line in caplog.messages if line.startswith(" ")]
    assert len(table) >= result.iterations + 2
    assert len(set(map(len, table))) == 1


@pytest.mark.parametrize("H", [[[1e16, 0, 0], [0, 2, 1], [0, 0, 2]], 1e160 * np.triu(np.ones((3, 3)))])
def test_huge_entries_do_not_hide_a_missing_triangle(H):
    with pytest.raises(ValueError, match="one triangle"):
        gx.Problem(np.array(H), np.ones(3))


@pytest.mark.parametrize("column", [2**32 + 1, 1 - 2**32])
def test_an_index_is_not_cut_to_32_bits(column):
    A = sp.csr_array((np.ones(1), np.array([column]), np.array([0, 1])), shape=(1, 2))
    with pytest.raises(ValueError, match="damaged"):
        gx.Problem(np.eye(2), np.ones(2), A, 1, 1)


@pytest.mark.parametrize("name", ["scale", "presolve", "polish"])
@pytest.mark.parametrize("value", [np.True_, np.False_, 0])
def test_a_switch_may_be_a_numpy_boolean_or_zero(name, value):
    assert getattr(Options.from_keywords({name: value}), name) is bool(value)
