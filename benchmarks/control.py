"""`Solver` along sparse control loops, beside PIQP's multistage backend; and a lasso through CVXPY."""

import argparse
from functools import partial

import numpy as np

import galahad_xp as gx

from . import families, judge, report, workloads
from .batch_peers import Loop, piqp_multistage
from .harness import best_times
from .solvers import ALL_THREADS, ONE_THREAD

_STEPS_IN_A_LOOP = 200


def solver_loop(batch: judge.QP, threads: int | None) -> None:
    """The first, cold solve is part of it."""
    solver = gx.Solver(*workloads.member(batch, 0), threads=threads)
    for sides in batch.c_l:
        solver.update(c_l=sides, c_u=sides)
        assert solver.solve().success


def sequence(stages: int, repeats: int) -> list:
    batch = families.control_sequence(stages, _STEPS_IN_A_LOOP)
    loops = [partial(solver_loop, batch, 1), partial(solver_loop, batch, None), piqp_multistage(batch)]
    one, every, theirs = (1e3 * seconds / _STEPS_IN_A_LOOP for seconds in best_times(loops, repeats))
    return [f"`control_sequence({stages}, {_STEPS_IN_A_LOOP})`", one, every, theirs, one / theirs, every / theirs]


def lasso(samples: int, features: int, repeats: int) -> list:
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
    return [f"A lasso of {samples} by {features}", ours, theirs, ours / theirs]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    repeats = parser.parse_args().repeats
    rows = [sequence(stages, repeats) for stages in (20, 100)]
    report.table("control", ["ms a step", ONE_THREAD, ALL_THREADS, "PIQP", "Ratio, one thread", "Ratio, all"], rows)
    report.headline("control", "Sparse control loops", "PIQP", *zip(*(row[-2:] for row in rows), strict=True))
    lassos = [lasso(200, 50, repeats), lasso(60, 100, repeats)]
    report.table("cvxpy", ["Through CVXPY, ms for each weight", ALL_THREADS, "PIQP", "Ratio"], lassos)


if __name__ == "__main__":
    main()
