import numpy as np
import pytest

import galahad_xp as gx
from benchmarks import judge, workloads
from galahad_xp.methods import parametric

from . import problems
from .support import assert_solved


def follow(qp, theta=(0, 1), device=None, **rates):
    path = gx.solve_path(
        gx.Problem(*qp), theta=theta, device=device, **{f"d{name}": rate for name, rate in rates.items()}
    )

    def at(value):
        return qp._replace(**{name: getattr(qp, name) + value * np.asarray(rate) for name, rate in rates.items()})

    assert (np.diff(path.theta) >= 0).all()
    for knot in zip(path.theta, path.x, path.y, path.z, strict=True):
        assert judge.residuals(at(knot[0]), *knot[1:]).relative <= 1e-9
    return path, at


def test_a_frontier_agrees_with_separate_solves(device):
    qp = workloads.member(workloads.frontier_batch(1, assets=30), 0)
    path, at = follow(qp._replace(g=0 * qp.g), (0, 3), device, g=qp.g)
    assert (path.status, path.theta[0], path.theta[-1]) == ("optimal", 0, 3)
    assert len(path.theta) > 10
    for theta in np.random.default_rng(0).uniform(0, 3, 100):
        assert path(theta).method == "parametric"
        np.testing.assert_allclose(path(theta).x, gx.solve(*at(theta)).x, atol=1e-8)


@pytest.mark.parametrize("seed", range(60))
def test_random_paths_match_the_status_and_objective_of_separate_solves(seed):
    rng, shape = np.random.default_rng(seed), {"rank": [None, 4, 0][seed % 3], "degenerate": seed % 2 == 1}
    qp = problems.planted(seed, 10, 14 if seed % 4 else 6, density=[1, 0.3][seed % 5 == 0], **shape).qp
    shift = rng.normal(size=10)
    rates = {"g": rng.normal(size=10), "x_l": shift, "x_u": shift, "c_l": qp.A @ shift, "c_u": qp.A @ shift}
    if seed % 7 < 3:
        rates |= {name: rates[name] + 0.5 * rng.normal(size=rates[name].size) for name in ("c_l", "x_u")}
    path, at = follow(qp, (-1.5, 2), **rates)
    assert path.status in ("optimal", "infeasible", "unbounded")
    for theta in rng.uniform(-1.5, 2, 12):
        reference = gx.solve(*at(theta))
        assert reference.success == (path.theta.size > 0 and path.theta[0] <= theta <= path.theta[-1])
        assert path(theta).status == reference.status
        if reference.success:
            assert_solved(at(theta), path(theta))
            assert (path(theta).method, path(theta).obj) == (
                "parametric",
                pytest.approx(reference.obj, rel=1e-7, abs=1e-8),
            )


def test_it_says_where_the_problem_turns_infeasible():
    problem = gx.Problem(np.eye(2), [0, 0], [[1, 1]], 0, None, 0, 1)
    path = gx.solve_path(problem, dc_l=4)
    assert (path.status, path.theta[-1]) == ("infeasible", pytest.approx(0.5))
    assert "Above theta = 0.5, the problem is infeasible" in path.message
    assert path(0.7).certificate.y[0] > 0


def test_it_says_where_the_problem_turns_unbounded():
    path = gx.solve_path(gx.Problem(None, [1], x_l=0), dg=-4)
    assert (path.status, path.theta[-1]) == ("unbounded", pytest.approx(0.25))


def test_a_narrow_feasible_stretch_is_found():
    problem = gx.Problem([[1]], [0], [[1]], 0, 0.001, 0.3, 0.301)
    path = gx.solve_path(problem, dc_l=1, dc_u=1)
    np.testing.assert_allclose(path.theta[[0, -1]], [0.299, 0.301])


def test_the_solution_of_a_linear_program_jumps():
    path = gx.solve_path(gx.Problem(None, [-1], x_l=0, x_u=1, maximize=True), dg=2)
    assert [path(theta).x[0] for theta in (0.49, 0.51)] == [0, 1]
    assert path(1).obj == 1


def test_bad_input():
    problem = gx.Problem(*problems.example())
    for arguments, message in (
        ({"dg": [1, 2]}, "dg must have 3"),
        ({"theta": (1, 0)}, "rising"),
        ({"dx_l": np.inf}, "dx_l"),
    ):
        with pytest.raises(ValueError, match=message):
            gx.solve_path(problem, **arguments)
    with pytest.raises(ValueError, match="convex"):
        gx.solve_path(gx.Problem(*workloads.ncvxqp(20)), dg=1)
    with pytest.raises(ValueError, match="outside"):
        gx.solve_path(problem, dg=1)(2)


@pytest.mark.parametrize("options", [{"start": [0.5]}, {"method": "dual_projection"}], ids=str)
def test_options_do_not_reach_the_search_for_a_feasible_theta(options):
    path = gx.solve_path(gx.Problem([[1]], [0], [[1]], -1, -1, 0, 1), dc_l=3, dc_u=3, **options)
    assert path.theta[[0, -1]] == pytest.approx([1 / 3, 2 / 3])


def test_a_breakdown_is_not_blamed_on_a_conflict_further_on(monkeypatch):
    follow = parametric.PathFollower.follow

    def broken(follower, span):
        yield next(follow(follower, span))
        return parametric.PathEnd.STALLED

    monkeypatch.setattr(parametric.PathFollower, "follow", broken)
    assert gx.solve_path(gx.Problem([[1]], [0], [[1]], 0, 0, 0, 1), dc_l=2, dc_u=2).status == "inaccurate"
