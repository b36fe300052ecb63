"""The life of one package in one thread: initialise, load, solve, inform, terminate."""

from __future__ import annotations

import contextlib
import copy
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..backends import select_backend
from ..backends.analyses import Analyses
from ..backends.device_qp import Start
from ..model.arrays import HostMatrix, Origin
from ..model.options import check_count
from ..model.problem import Problem
from ..model.types import Array, Vector
from . import front_end, information
from .failure import Code, Failure
from .solving import Job, carry_out
from .storage import Pattern, leading
from .tables import Table, fresh, merged
from .watch import say

Answer = tuple[Array, Array, Array, Array, Array, Array]
Objective = Callable[[], tuple[HostMatrix, Vector, float]]


class Session(threading.local):
    def __init__(self, package: str) -> None:
        self.package, self.stage = package, "new"

    def require(self, call: str, *stages: str) -> None:
        if self.stage not in stages:
            first = "initialize" if self.stage == "new" else "load"
            raise RuntimeError(f"{self.package}.{call} needs {self.package}.{first} to be called first, in this thread")

    def initialize(self) -> Table:
        self.forget()
        self.stage, self.options, self.inform = (
            "initialized",
            fresh(f"{self.package}_options"),
            fresh(f"{self.package}_inform"),
        )
        return fresh(f"{self.package}_options")

    def forget(self) -> None:
        package = self.package
        vars(self).clear()
        self.package, self.stage = package, "new"

    def information(self) -> Table:
        self.require("information", "initialized", "loaded")
        return copy.deepcopy(self.inform)

    def load(self, n: int, m: int, H: tuple[Any, ...] | None, A: tuple[Any, ...], options: Table | None) -> None:
        self.require("load", "initialized", "loaded")
        self.options = merged(fresh(f"{self.package}_options"), {} if options is None else options)
        self.stage, self._analyses, self._last = "loaded", Analyses(), Start(np.zeros(0))
        self._fault: Failure | None = None
        with self._reporting():
            check_count("n", n, 1)
            check_count("m", m)
            self._shape, self._A = (n, m), Pattern("A", (m, n), *A)
            self.H = Pattern("H", (n, n), *(H or ("zero", 0, None, None, None)))
        self._load_fault = self._fault

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        """Turn what goes wrong into a status and a warning."""
        self.inform, self._fault = fresh(f"{self.package}_inform"), None
        try:
            yield
        except Failure as failure:
            self._fault = failure
        except (ValueError, TypeError) as error:
            self._fault = Failure(Code.RESTRICTION, str(error))
        except MemoryError as error:
            self._fault = Failure(Code.ALLOCATION, str(error) or "out of memory")
            self.inform |= {"alloc_status": 1, "bad_alloc": str(self._fault)}
        if self._fault:
            self.inform["status"] = int(self._fault.code)
            message = f"{self.package}: status {self.inform['status']}: {self._fault}"
            say(self.options, message, "error")
            warnings.warn(message, RuntimeWarning, stacklevel=5)
            self._fault.__traceback__ = None

    def solve(
        self,
        shape: tuple[int, int],
        objective: Objective,
        constraints: tuple[Any, ...],
        given: tuple[Any, ...],
        weights: tuple[float | None, float | None] = (None, None),
    ) -> Answer:
        """`constraints` is (A_val, c_l, c_u, x_l, x_u), and `given` is (x, y, z, x_stat, c_stat)."""
        self.require("solve", "loaded")
        origin, (n, m) = Origin.of(*given, *constraints), (max(int(size), 0) for size in shape)
        found: list[Vector | None] = [None, np.zeros(m), None, None, np.zeros(n, np.int32), np.zeros(m, np.int32)]
        with self._reporting():
            if self._load_fault:
                raise self._load_fault
            if shape != self._shape:
                raise ValueError(f"n and m are {shape}, but were {self._shape} when the problem was loaded")
            solver, options, more = (
                front_end.choose(self.options) if self.package == "qp" else (self.package, self.options, {})
            )
            H, g, f = objective()
            c_l, c_u, x_l, x_u = self._bounds(options, constraints[1:])
            problem = Problem(H, g, self._A.matrix(constraints[0]), c_l, c_u, x_l, x_u, f)
            self._run(Job(solver, options, problem, self._start(*given), weights, more), origin, found)
        x, c, y, z, x_stat, c_stat = (None if part is None else origin.convert(part) for part in found)
        return _into(given[0], x), c, _into(given[1], y), _into(given[2], z), x_stat, c_stat

    def _bounds(self, options: Table, bounds: tuple[Any, ...]) -> Iterator[Vector]:
        for kind, size, pair in (("c", self._shape[1], bounds[:2]), ("x", self._shape[0], bounds[2:])):
            lower, upper = leading(f"{kind}_l", pair[0], size), leading(f"{kind}_u", pair[1], size)
            lower[lower <= -self.options["infinity"]], upper[upper >= self.options["infinity"]] = -np.inf, np.inf
            with np.errstate(invalid="ignore"):
                same = np.abs(upper - lower) < options.get("identical_bounds_tol", 0)
            lower[same] = upper[same] = (lower[same] + upper[same]) / 2
            yield from (lower, upper)

    def _start(self, x: Any, y: Any, z: Any, x_stat: Any, c_stat: Any) -> Start:
        n, m = self._shape

        def vector(name: str, value: Any, size: int) -> Vector:
            return np.zeros(size) if value is None else np.nan_to_num(leading(name, value, size), posinf=0, neginf=0)

        multipliers = np.concatenate([vector("z", z, n), vector("y", y, m)])
        if x_stat is not None or c_stat is not None:
            sides = np.sign(np.concatenate([vector("x_stat", x_stat, n), vector("c_stat", c_stat, m)]))
            return Start(vector("x", x, n), multipliers, sides)
        return Start(vector("x", x, n), multipliers, self._last.sides)

    def _run(self, job: Job, origin: Origin, found: list[Vector | None]) -> None:
        backend = select_backend(None, origin)
        backend.analyses = self._analyses
        self._analyses.begin_solve()
        outcome = carry_out(job, backend)
        x, problem = job.start.x, job.problem
        if result := outcome.result:
            x = result.x
            if job.options.get("feasol"):
                x = np.where(result.x_stat < 0, problem.x_l, np.where(result.x_stat > 0, problem.x_u, x))
            found[:] = x, problem.A @ x, result.y, result.z, result.x_stat, result.c_stat
            self._last = Start(x, None, np.concatenate([result.x_stat, result.c_stat]))
        self.inform = information.describe(job, outcome, x, self._analyses.largest_factor() if result else 0)
        if self.package == "qp":
            self.inform = front_end.describe(self.options, job.solver, self.inform, outcome)
        if outcome.message:
            raise Failure(self.inform["status"], outcome.message)


def _into(target: Any, values: Array) -> Array:
    """Write the answer into the caller's array where it can hold it, as GALAHAD does."""
    if values is None:
        return target
    fits = type(target) is type(values) and (target.shape, target.dtype) == (values.shape, values.dtype)
    if not fits or not getattr(target.flags, "writeable", True):
        return values
    target[...] = values
    return target
