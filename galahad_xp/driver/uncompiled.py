"""Solve one small problem without loading Numba, for a process that solves nothing else."""

from __future__ import annotations

from ..backends.twins.backend import PlainHostBackend
from ..model.options import Options
from ..model.problem import Problem
from ..model.result import Result, Status
from .plan import plan_for_the_kernel
from .run import solve_problem

# Up to this n + m, the dense kernel's twin takes less time than loading Numba and the kernel.
_MOST_TERMS = 256


def solve_uncompiled(problem: Problem, options: Options) -> Result | None:
    """None if the dense kernel does not apply, or does not settle the problem."""
    if options.device not in (None, "cpu") or problem.n + problem.m > _MOST_TERMS:
        return None
    result = solve_problem(problem, options, plan=plan_for_the_kernel, backend=PlainHostBackend())
    return None if result.status is Status.INACCURATE else result
