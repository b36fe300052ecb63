"""The life of one package in one thread: initialise, load, solve, inform, terminate."""

from __future__ import annotations

import contextlib
import copy
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ..backends import select_backend
from ..backends.analyses import Analyses
from ..backends.device_qp import Start
from ..model.arrays import HostMatrix, Origin, largest
from ..model.fit import Fit
from ..model.options import check_count
from ..model.problem import Problem
from ..model.types import Array, Data, Vector
from . import front_end, information
from .effects import changed, effective_keys
from .failure import Code, Failure
from .solving import Job, Outcome, carry_out
from .storage import Pattern, Storage, leading
from .tables import Table, accepted, fresh, merged
from .watch import say
from .working_set import working_set

Answer = tuple[Array, Array, Array, Array, Array, Array]
Objective = Callable[[], tuple[HostMatrix | Fit, Vector, float]]
FiveArrays = tuple[Data, Data, Data, Data, Data]

_ZERO_MATRIX: Storage = ("zero", 0, None, None, None)
_NO_ROWS: Storage = ("dense", 0, None, None, None)


class _Solution(NamedTuple):
    x: Vector
    c: Vector
    y: Vector
    z: Vector
    x_stat: Vector
    c_stat: Vector


def _not_yet_solved() -> NoReturn:
    raise Failure(Code.NOT_YET_SOLVED, "resolve_qp needs solve_qp or solve_sldqp to be called first")


class Session(threading.local):
    solved: Problem | None = None  # that of the last solve, if it gave a point
    # For eqp: the last objective, as a function of f and g, and A's values.
    again: tuple[Callable[[float, Data], Objective], Data] = (lambda _f, _g: _not_yet_solved, None)
    # For slls: the number of rows if that is not the caller's m, and the constraints.
    simplices: tuple[int, FiveArrays] = (0, (None,) * 5)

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
        self._warned_of: set[str] = set()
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

    def load(
        self,
        n: int,
        m: int,
        H: Storage | None,
        A: Storage | Callable[[], Storage] | None,
        options: Table | None,
        design: tuple[int, Storage] | None = None,
    ) -> None:
        """`design` is the number of rows and the storage of a least-squares problem's matrix."""
        self.require("load", "initialized", "loaded")
        self.options = merged(accepted(self.package), {} if options is None else options)
        self._warn_of_inert_options()
        vars(self).pop("again", None)
        self.stage = "loaded"
        self._analyses = Analyses()
        self._last_sides: Vector | None = None
        self._fault: Failure | None = None
        with self._reporting():
            check_count("n", n, 1)
            check_count("m", m)
            self._shape = (n, m)
            self._A = Pattern("A", (m, n), A() if callable(A) else A or _NO_ROWS)
            self.H = Pattern("H", (n, n), H or _ZERO_MATRIX)
            if design:
                check_count("o", design[0], 1)
                self.design = Pattern("Ao", (design[0], n), design[1])
        self._load_fault = self._fault

    def _warn_of_inert_options(self) -> None:
        inert = changed(self.package, self.options).keys() - effective_keys(self.package) - self._warned_of
        self._warned_of |= inert
        if inert:
            message = f"{self.package}: these options are accepted, but have no effect: {', '.join(sorted(inert))}"
            warnings.warn(message, RuntimeWarning, stacklevel=4)

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        """Turn what goes wrong into a status and a warning."""
        self.inform = fresh(f"{self.package}_inform")
        self._fault = None
        try:
            yield
        except Failure as failure:
            self._fault = failure
        except (ValueError, TypeError, OSError) as error:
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
        constraints: FiveArrays,
        given: FiveArrays,
        weights: tuple[float | None, float | None] = (None, None),
    ) -> Answer:
        """`constraints` is (A_val, c_l, c_u, x_l, x_u), and `given` is (x, y, z, x_stat, c_stat)."""
        self.require("solve", "loaded")
        A_val, c_l, c_u, x_l, x_u = constraints
        x, y, z, _, _ = given
        origin = Origin.of(*given, *constraints)
        n = max(int(shape[0]), 0)
        m = max(int(shape[1]), 0)
        found = self.solved = None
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
            if self.package == "eqp":  # Ax + c = 0, with no bounds
                c_l = c_u = -leading("c", c_l, m)
                x_l, x_u = np.full(n, -np.inf), np.full(n, np.inf)
            row_bounds = self._bounds("c", c_l, c_u, m, options)
            variable_bounds = self._bounds("x", x_l, x_u, n, options)
            fit, hessian = (H, None) if isinstance(H, Fit) else (None, H)
            problem = Problem(hessian, g, self._A.matrix(A_val), *row_bounds, *variable_bounds, f)
            job = Job(solver, options, problem, self._start(*given), weights, more, fit)
            outcome = self._run(job, origin)
            found = _solution(job, outcome)
            self.solved = None if found is None else problem
            self._record(job, outcome, found)
        if found is None:
            return _unsolved(x, y, z, n, m, origin)
        convert = origin.convert
        return (
            _into(x, convert(found.x)),
            convert(found.c),
            _into(None if y is x else y, convert(found.y)),
            _into(None if z is x or z is y else z, convert(found.z)),
            convert(found.x_stat),
            convert(found.c_stat),
        )

    def _bounds(
        self, kind: str, given_lower: Data, given_upper: Data, size: int, options: Table
    ) -> tuple[Vector, Vector]:
        lower = leading(f"{kind}_l", given_lower, size)
        upper = leading(f"{kind}_u", given_upper, size)
        infinity = options.get("infinity", np.inf)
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
            self.inform = front_end.describe(self.options, job.solver, job.problem, self.inform, outcome)
        if outcome.message:
            raise Failure(self.inform["status"], outcome.message)


def _solution(job: Job, outcome: Outcome) -> _Solution | None:
    result = outcome.result
    if result is None:
        return None
    problem, n = job.problem, job.problem.n
    x, y, z = map(np.asarray, (result.x, result.y, result.z))
    sides = np.concatenate([result.x_stat, result.c_stat])
    if job.options.get("feasol"):
        x = _onto_bounds(job, x, sides[:n], outcome)
    if job.promises_a_working_set:
        sides = working_set(problem._minimization(), sides, np.concatenate([z, y]))
    return _Solution(x, problem.A @ x, y, z, sides[:n], sides[n:])


def _onto_bounds(job: Job, x: Vector, x_stat: Vector, outcome: Outcome) -> Vector:
    """The active variables go exactly onto their bounds, unless that would break a tolerance."""
    problem, allowed = job.problem, outcome.watch.allowed
    moved = np.where(x_stat < 0, problem.x_l, np.where(x_stat > 0, problem.x_u, x))
    change = moved - x
    Hx = problem.H @ change if job.fit is None else job.fit.R.T @ (job.fit.R @ change) + job.fit.ridge * change
    assert outcome.result
    primal, dual = outcome.result.residuals.primal, outcome.result.residuals.dual
    is_safe = largest(problem.A @ change) <= max(allowed("p") - primal, primal)
    return moved if is_safe and largest(Hx) <= max(allowed("d") - dual, dual) else x


def _unsolved(x: Any, y: Any, z: Any, n: int, m: int, origin: Origin) -> Answer:
    """The caller's x, y and z go back untouched, whatever they are."""
    c = origin.convert(np.zeros(m))
    x_stat = origin.convert(np.zeros(n, np.int32))
    c_stat = origin.convert(np.zeros(m, np.int32))
    return x, c, y, z, x_stat, c_stat


def _into(target: Any, values: Array) -> Array:
    """Write the answer into the caller's array where it can hold it, as GALAHAD does."""
    fits = type(target) is type(values) and (target.shape, target.dtype) == (values.shape, values.dtype)
    if not fits or not hasattr(target, "flags") or not getattr(target.flags, "writeable", True):
        return values
    target[...] = values
    return target
