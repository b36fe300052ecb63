"""Convex and non-convex quadratic programming on CPUs and CUDA GPUs, with verified answers."""

from . import interop, plot
from ._solve import analytic_center, solve, solve_l1
from .batch import solve_batch
from .batch.result import BatchResult
from .compat.family import blls, bqp, bqpb, clls, eqp, lpb, slls
from .compat.packages import cqp, dqp, lsqp, qp, qpa, qpb, qpc
from .derivative import gradients
from .fitting import least_squares
from .interop.qpsolvers import solve_ls, solve_qp
from .io import read, write
from .model.problem import Problem
from .model.result import Certificate, Progress, Result, Status
from .path import Path, solve_path
from .solver import Solver

__version__ = "0.1.0"
__all__ = ["BatchResult", "Certificate", "Path", "Problem", "Progress", "Result", "Solver", "Status"]
__all__ += ["interop", "plot", "read", "write"]
__all__ += ["analytic_center", "gradients", "solve", "solve_batch", "solve_l1", "solve_path", "solve_qp"]
__all__ += ["least_squares", "solve_ls"]
__all__ += ["cqp", "dqp", "lsqp", "qp", "qpa", "qpb", "qpc"]
__all__ += ["blls", "bqp", "bqpb", "clls", "eqp", "lpb", "slls"]
