"""Sparse control problems, by `Solver` and by `solve_batch`, beside PIQP's multistage backend; and a lasso in CVXPY."""

import argparse
import importlib.util
from functools import partial

import numpy as np
import scipy.sparse as sp

import galahad_xp as gx

from . import families, harness, judge, workloads
from .batch import Loop, best_times, compare, growth

_STATES, _INPUTS = 12, 6  # of `control_sequence`
_STEPS_IN_A_LOOP, _MEMBERS = 200, 2000


def multistage_loop(batch: judge.QP) -> Loop:
    """PIQP is set up once, with the variables in the order of their stages."""
    import piqp

    stages = batch.g.size // (_STATES + _INPUTS)
    states, inputs = (part.reshape(stages, -1) for part in np.split(np.arange(batch.g.size), [stages * _STATES]))
    order = np.hstack([inputs, states]).ravel()
    solver = piqp.SparseSolver()
    solver.settings.kkt_solver = piqp.KKTSolver.sparse_multistage
    H, A = sp.csc_matrix(batch.H[order][:, order]), sp.csc_matrix(batch.A[:, order])
    solver.setup(H, batch.g[order], A, batch.c_l[0], x_l=batch.x_l[order], x_u=batch.x_u[order])

    def loop() -> None:
        for sides in batch.c_l:
            solver.update(b=sides)
            assert solver.solve() == piqp.PIQP_SOLVED

    return loop


def solver_loop(batch: judge.QP, threads: int | None) -> None:
    """The first, cold solve is part of it."""
    solver = gx.Solver(*workloads.member(batch, 0), threads=threads)
    for sides in batch.c_l:
        solver.update(c_l=sides, c_u=sides)
        assert solver.solve().success


def sequence(stages: int, repeats: int) -> None:
    batch = families.control_sequence(stages, _STEPS_IN_A_LOOP)
    loops = [partial(solver_loop, batch, 1), partial(solver_loop, batch, None), multistage_loop(batch)]
    one, every, theirs = best_times(loops, repeats)
    print(f"Solver along control_sequence({stages}, {_STEPS_IN_A_LOOP})")
    print(f"  PIQP {theirs:.3f} s; we take {one / theirs:.2f} of that on one thread, and {every / theirs:.2f} on all")


def shuffled(count: int) -> judge.QP:
    batch = families.control_sequence(20, count)
    sides = np.random.default_rng(0).permutation(batch.c_l)
    return batch._replace(c_l=sides, c_u=sides)


def lasso(samples: int, features: int, repeats: int) -> None:
    import cvxpy as cp

    from galahad_xp.interop.cvxpy import GalahadXP

    rng, weights = np.random.default_rng(0), np.logspace(2, -1, 40)
    data = rng.normal(size=(samples, features))
    observed = data @ (rng.normal(size=features) * (rng.random(features) < 0.3)) + rng.normal(size=samples)

    def loop_of(solver: object) -> Loop:
        x, weight = cp.Variable(features), cp.Parameter(nonneg=True)
        problem = cp.Problem(cp.Minimize(cp.sum_squares(data @ x - observed) + weight * cp.norm1(x)))

        def loop() -> None:
            for weight.value in weights:
                problem.solve(solver=solver)
                assert problem.status == "optimal"

        return loop

    ours, theirs = (1e3 * each / weights.size for each in best_times([loop_of(GalahadXP()), loop_of("PIQP")], repeats))
    print(f"a lasso of {samples} by {features} through CVXPY: {ours:.1f} ms for each weight, PIQP {theirs:.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    repeats = parser.parse_args().repeats
    harness.describe_machine(["galahad-xp", "piqp", "cvxpy"])
    for stages in (20, 100):
        sequence(stages, repeats)
    print(f"control_sequence(20, {_MEMBERS}), shuffled")
    batch = shuffled(_MEMBERS)
    compare(batch, "PIQP", [multistage_loop(batch)], repeats)
    growth(batch, shuffled(10 * _MEMBERS), 1)
    if importlib.util.find_spec("cvxpy"):
        lasso(200, 50, repeats)
        lasso(60, 100, repeats)


if __name__ == "__main__":
    main()
