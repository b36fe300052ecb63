"""Convex and non-convex quadratic programming on CPUs and CUDA GPUs, with verified answers."""

from ._solve import analytic_center, solve, solve_l1
from .batch import solve_batch
from .batch.result import BatchResult
from .compat.packages import cqp, dqp, lsqp, qp, qpa, qpb, qpc
from .io import read, write
from .model.problem import Problem
from .model.result import Result, Status
from .path import Path, solve_path
from .solver import Solver

__version__ = "0.1.0"
__all__ = ["Problem", "Result", "Status", "analytic_center", "read", "solve", "solve_l1", "write"]
__all__ += ["BatchResult", "Path", "Solver", "solve_batch", "solve_path"]
__all__ += ["cqp", "dqp", "lsqp", "qp", "qpa", "qpb", "qpc"]
