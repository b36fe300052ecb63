"""Sparse members with one pattern, solved together; and a sparse `Solver`, which keeps its factors."""

import numpy as np
import pytest
import scipy.sparse as sp

import galahad_xp as gx
from benchmarks import families, workloads
from galahad_xp.batch import local
from galahad_xp.model.ledger import Ledger

from .support import assert_solved

# Too many variables for the dense kernel, on any device.
STEPS = 60


def control(count):
    batch = families.control_sequence(STEPS, count)
    shuffled = np.random.default_rng(0).permutation(count)
    return batch._replace(c_l=batch.c_l[shuffled], c_u=batch.c_u[shuffled])


def member(batch, k):
    listed = {name: getattr(batch, name)[k] for name in ("H", "A") if isinstance(getattr(batch, name), list)}
    return workloads.member(batch._replace(**listed), k)


@pytest.fixture
def alone(monkeypatch):
    """The members that were solved one by one."""
    places, one_by_one = [], local._Batch._one_by_one
    monkeypatch.setattr(local._Batch, "_one_by_one", lambda batch, left: places.extend(left) or one_by_one(batch, left))
    return places


def assert_all_solved(batch, results):
    for k, result in enumerate(results):
        assert_solved(member(batch, k), result)


@pytest.mark.parametrize("device", ["cpu", "standin", pytest.param("gpu", marks=pytest.mark.gpu)], indirect=True)
def test_most_members_start_from_a_neighbour(device, alone):
    batch = control(10)
    results = gx.solve_batch(*batch, device=device)
    assert_all_solved(batch, results)
    assert not alone
    assert (results.method == "primal_dual_active_set").sum() >= 7


def test_the_answers_do_not_depend_on_the_threads_or_on_watching():
    batch, seen = control(70), []
    one, *others = (
        gx.solve_batch(*batch, **more) for more in ({"threads": 1}, {"threads": 3}, {"callback": seen.append})
    )
    for other in others:
        assert (other.x == one.x).all()
        assert (other.y == one.y).all()
    assert len(seen) == 70


def test_members_with_their_own_values_and_fixed_variables(alone):
    batch, rng = control(12), np.random.default_rng(1)
    x_l, x_u = np.tile(batch.x_l, (12, 1)), np.tile(batch.x_u, (12, 1))
    x_l[::2, -5] = x_u[::2, -5] = 0.003
    batch = batch._replace(
        H=[batch.H * rng.uniform(0.9, 1.1) for _ in range(12)],
        A=[batch.A * rng.uniform(0.99, 1.01) for _ in range(12)],
        x_l=x_l,
        x_u=x_u,
    )
    assert_all_solved(batch, gx.solve_batch(*batch))
    assert not alone


def test_unrelated_members_and_no_rows(alone):
    qp = workloads.obstacle(35)
    batch = qp._replace(g=np.random.default_rng(0).normal(size=(9, qp.g.size)))
    assert_all_solved(batch, gx.solve_batch(*batch))
    assert not alone


def test_members_that_do_not_fit_in_get_their_own_status(alone):
    batch = control(14)
    hessians = [batch.H] * 14
    hessians[2] = -batch.H
    hessians[3] = sp.csr_array(batch.H + sp.eye_array(batch.g.size))
    sides = batch.c_l.copy()
    sides[5, :12], sides[6] = 9.0, 1e-6 * sides[6]
    batch = batch._replace(H=hessians, c_l=sides, c_u=sides)
    results = gx.solve_batch(*batch)
    assert results.status[2] != "optimal"
    assert results.status[5] == "infeasible"
    assert {2, 3, 5} <= set(alone) < set(range(14))
    for k in set(range(14)) - {2, 5}:
        assert_solved(member(batch, k), results[k])


def test_a_malformed_member_is_named():
    batch = control(9)
    batch.c_l[4, 2] = np.nan
    with pytest.raises(ValueError, match=r"member 4: c_l\[2\] is nan"):
        gx.solve_batch(*batch)


@pytest.fixture
def ledgers(monkeypatch):
    made, begin = [], Ledger.__init__
    monkeypatch.setattr(Ledger, "__init__", lambda ledger, *rest: made.append(ledger) or begin(ledger, *rest))
    return made


def test_a_solver_step_with_an_unchanged_active_set_factorises_nothing(device, ledgers):
    batch = families.control_sequence(STEPS, 400)
    solver, earlier, unchanged = gx.Solver(*member(batch, 0), device=device), None, 0
    for k in range(5):
        solver.update(c_l=batch.c_l[k], c_u=batch.c_u[k])
        ledgers.clear()
        result = solver.solve()
        assert_solved(member(batch, k), result)
        if k > 1 and (result.x_stat == earlier.x_stat).all():
            assert not any(ledger.counts["factorize"] + ledger.counts["analyse"] for ledger in ledgers)
            unchanged += 1
        earlier = result
    assert unchanged


def test_a_solver_follows_any_change_between_steps():
    batch, rng = families.control_sequence(STEPS, 30), np.random.default_rng(0)
    qp = member(batch, 0)
    solver, watched = gx.Solver(*qp), gx.Solver(*qp, time_limit=600)
    some = rng.random(qp.g.size) < 0.05
    changes = [
        {"g": 0.01 * rng.normal(size=qp.g.size)},
        {"x_l": np.full(qp.g.size, -np.inf)},  # bounds that were held go away
        {"x_l": qp.x_l},
        {"x_l": np.where(some & (qp.x_u < 0.5), qp.x_u, qp.x_l)},  # variables become fixed
        {"H": 2 * qp.H},
        {"c_l": np.where(np.arange(qp.c_l.size) > 700, -np.inf, qp.c_l)},
        {"g": 100 * rng.normal(size=qp.g.size)},
        {"A": 1.01 * qp.A},
    ]
    for change in changes:
        for factor in (1.0, 1.001, 1.0001, 1.0001):
            new = change if factor == 1 else {"g": factor * qp.g}
            qp = qp._replace(**new)
            for each in (solver, watched):
                each.update(**new)
            result = solver.solve()
            assert_solved(qp, result)
            assert (watched.solve().x == result.x).all()


def test_warm_starts_that_do_not_pay_give_way():
    qp, rng = member(families.control_sequence(STEPS, 1), 0), np.random.default_rng(0)
    solver, warm, cold = gx.Solver(*qp), 0, 0
    for _ in range(12):
        g = 30 * rng.normal(size=qp.g.size)
        solver.update(g=g)
        warm += solver.solve().iterations
        cold += gx.solve(*qp._replace(g=g)).iterations
    assert warm <= 1.25 * cold
