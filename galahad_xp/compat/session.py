"""The life of one package in one thread: initialise, load, solve, inform, terminate."""

from __future__ import annotations

import contextlib
import copy
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..backends import select_backend
from ..backends.analyses import Analyses
from ..backends.device_qp import Start
from ..model.arrays import HostMatrix, Origin
from ..model.options import check_count
from ..model.problem import Problem
from ..model.types import Array, Data, Vector
from . import front_end, information
from .failure import Code, Failure
from .solving import Job, Outcome, carry_out
from .storage import Pattern, Storage, leading
from .tables import Table, fresh, merged
from .watch import say

Answer = tuple[Array, Array, Array, Array, Array, Array]
Objective = Callable[[], tuple[HostMatrix, Vector, float]]

_ZERO_MATRIX: Storage = ("zero", 0, None, None, None)


class _Solution(NamedTuple):
    x: Vector
    c: Vector
    y: Vector
    z: Vector
    x_stat: Vector
    c_stat: Vector


class Session(threading.local):
    def __init__(self, package: str) -> None:
        self.package = package
        self.stage = "new"

    def require(self, call: str, *stages: str) -> None:
        if self.stage not in stages:
            first = "initialize" if self.stage == "new" else "load"
            raise RuntimeError(f"{self.package}.{call} needs {self.package}.{first} to be called first, in this thread")

    def initialize(self) -> Table:
        self.forget()
        self.stage = "initialized"
        self.options = fresh(f"{self.package}_options")
        self.inform = fresh(f"{self.package}_inform")
        return fresh(f"{self.package}_options")

    def forget(self) -> None:
        package = self.package
        vars(self).clear()
        self.package = package
        self.stage = "new"

    def information(self) -> Table:
        self.require("information", "initialized", "loaded")
        return copy.deepcopy(self.inform)

    def load(self, n: int, m: int, H: Storage | None, A: Storage, options: Table | None) -> None:
        self.require("load", "initialized", "loaded")
        self.options = merged(fresh(f"{self.package}_options"), {} if options is None else options)
        self.stage = "loaded"
        self._analyses = Analyses()
        self._last_sides: Vector | None = None
        self._fault: Failure | None = None
        with self._reporting():
            check_count("n", n, 1)
            check_count("m", m)
            self._shape = (n, m)
            self._A = Pattern("A", (m, n), A)
            self.H = Pattern("H", (n, n), H or _ZERO_MATRIX)
        self._load_fault = self._fault

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        """Turn what goes wrong into a status and a warning."""
        self.inform = fresh(f"{self.package}_inform")
        self._fault = None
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
        constraints: tuple[Data, Data, Data, Data, Data],
        given: tuple[Data, Data, Data, Data, Data],
        weights: tuple[float | None, float | None] = (None, None),
    ) -> Answer:
        """`constraints` is (A_val, c_l, c_u, x_l, x_u), and `given` is (x, y, z, x_stat, c_stat)."""
        self.require("solve", "loaded")
        A_val, c_l, c_u, x_l, x_u = constraints
        x, y, z, _, _ = given
        origin = Origin.of(*given, *constraints)
        n = max(int(shape[0]), 0)
        m = max(int(shape[1]), 0)
        found = None
        with self._reporting():
            if self._load_fault:
                raise self._load_fault
            if shape != self._shape:
                raise ValueError(f"n and m are {shape}, but were {self._shape} when the problem was loaded")
            if self.package == "qp":
                solver, options, more = front_end.choose(self.options)
            else:
                solver, options, more = self.package, self.options, {}
            H, g, f = objective()
            row_bounds = self._bounds("c", c_l, c_u, m, options)
            variable_bounds = self._bounds("x", x_l, x_u, n, options)
            problem = Problem(H, g, self._A.matrix(A_val), *row_bounds, *variable_bounds, f)
            job = Job(solver, options, problem, self._start(*given), weights, more)
            outcome = self._run(job, origin)
            found = _solution(job, outcome)
            self._record(job, outcome, found)
        if found is None:
            return _unsolved(x, y, z, n, m, origin)
        convert = origin.convert
        return (
            _into(x, convert(found.x)),
            convert(found.c),
            _into(y, convert(found.y)),
            _into(z, convert(found.z)),
            convert(found.x_stat),
            convert(found.c_stat),
        )

    def _bounds(
        self, kind: str, given_lower: Data, given_upper: Data, size: int, options: Table
    ) -> tuple[Vector, Vector]:
        lower = leading(f"{kind}_l", given_lower, size)
        upper = leading(f"{kind}_u", given_upper, size)
        infinity = self.options["infinity"]
        lower[lower <= -infinity] = -np.inf
        upper[upper >= infinity] = np.inf
        with np.errstate(invalid="ignore"):
            same = np.abs(upper - lower) < options.get("identical_bounds_tol", 0)
        lower[same] = upper[same] = (lower[same] + upper[same]) / 2
        return lower, upper

    def _start(self, x: Data, y: Data, z: Data, x_stat: Data, c_stat: Data) -> Start:
        n, m = self._shape

        def vector(name: str, value: Data, size: int) -> Vector:
            return np.zeros(size) if value is None else np.nan_to_num(leading(name, value, size), posinf=0, neginf=0)

        multipliers = np.concatenate([vector("z", z, n), vector("y", y, m)])
        sides = self._last_sides
        if x_stat is not None or c_stat is not None:
            sides = np.sign(np.concatenate([vector("x_stat", x_stat, n), vector("c_stat", c_stat, m)]))
        return Start(vector("x", x, n), multipliers, sides)

    def _run(self, job: Job, origin: Origin) -> Outcome:
        backend = select_backend(None, origin)
        backend.analyses = self._analyses
        self._analyses.begin_solve()
        return carry_out(job, backend)

    def _record(self, job: Job, outcome: Outcome, found: _Solution | None) -> None:
        """Keep the working set for the next solve, fill in `inform`, and raise what there is to warn of."""
        if found is None:
            self.inform = information.describe(job, outcome, job.start.x, 0)
        else:
            self._last_sides = np.concatenate([found.x_stat, found.c_stat])
            self.inform = information.describe(job, outcome, found.x, self._analyses.largest_factor())
        if self.package == "qp":
            self.inform = front_end.describe(self.options, job.solver, self.inform, outcome)
        if outcome.message:
            raise Failure(self.inform["status"], outcome.message)


def _solution(job: Job, outcome: Outcome) -> _Solution | None:
    result = outcome.result
    if result is None:
        return None
    problem = job.problem
    x = np.asarray(result.x)
    x_stat = np.asarray(result.x_stat)
    if job.options.get("feasol"):  # active variables go exactly onto their bounds
        x = np.where(x_stat < 0, problem.x_l, x)
        x = np.where(x_stat > 0, problem.x_u, x)
    return _Solution(x, problem.A @ x, np.asarray(result.y), np.asarray(result.z), x_stat, np.asarray(result.c_stat))


def _unsolved(x: Any, y: Any, z: Any, n: int, m: int, origin: Origin) -> Answer:
    """The caller's x, y and z go back untouched, whatever they are."""
    c = origin.convert(np.zeros(m))
    x_stat = origin.convert(np.zeros(n, np.int32))
    c_stat = origin.convert(np.zeros(m, np.int32))
    return x, c, y, z, x_stat, c_stat


def _into(target: Any, values: Array) -> Array:
    """Write the answer into the caller's array where it can hold it, as GALAHAD does."""
    fits = type(target) is type(values) and (target.shape, target.dtype) == (values.shape, values.dtype)
    if not fits or not getattr(target.flags, "writeable", True):
        return values
    target[...] = values
    return target
