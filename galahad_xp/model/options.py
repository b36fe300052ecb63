"""The keywords of a solve, checked in one place."""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, TypedDict, get_args

from .result import Progress, Result
from .types import Data

Method = Literal[
    "auto",
    "interior_point",
    "active_set",
    "trust_region",
    "crossover",
    "dual_projection",
    "dual_active_set",
    "first_order",
]
GalahadName = Literal["cqp", "qpa", "qpb", "qpc", "dqp"]
Indicator = Literal["primal", "primal_dual", "tapia"]
LinearSolver = Literal["auto", "augmented", "schur", "iterative"]
Precision = Literal["float64", "float32"]
Preconditioner = Literal["auto", "identity", "full", "band", "diagonal"]
WorkingSet = Literal["auto", "warm", "active", "empty", "equalities", "most"]


class OptionsBesideStart(TypedDict, total=False):
    """The keywords that every solving function takes, for editors and type checkers."""

    method: Method | GalahadName
    tol_abs: float
    tol_rel: float
    max_iter: int | None
    time_limit: float | None
    starts: int
    seed: int
    scale: bool | int
    presolve: bool | None
    remove_dependencies: bool
    polish: bool | None
    just_feasible: bool
    indicator: Indicator
    linear_solver: LinearSolver
    precision: Precision
    preconditioner: Preconditioner
    bandwidth: int
    max_sc: int
    deletion: int
    working_set: WorkingSet
    randomize: bool
    device: str | None
    threads: int | None
    verbose: bool
    callback: Callable[[Progress], object] | None


class SolveOptions(OptionsBesideStart, total=False):
    """The keywords of a single solve. A batch takes other kinds of start."""

    start: Data | Result


GALAHAD_NAMES = {
    "cqp": "interior_point",
    "qpa": "active_set",
    "qpb": "trust_region",
    "qpc": "crossover",
    "dqp": "dual_projection",
}
METHODS = get_args(Method)
_CHOICES = {
    "method": (*METHODS, *GALAHAD_NAMES),
    "linear_solver": get_args(LinearSolver),
    "preconditioner": get_args(Preconditioner),
    "working_set": get_args(WorkingSet),
    "precision": get_args(Precision),
    "indicator": get_args(Indicator),
}
_LEAST_COUNT = {"max_iter": 0, "threads": 1, "starts": 1, "seed": 0, "bandwidth": 0, "max_sc": 0, "deletion": 0}
_SWITCHES = ("presolve", "remove_dependencies", "polish", "randomize", "just_feasible", "verbose")
SCALINGS = 7
# A negative eigenvalue below this share of the diagonal beside it is the rounding of the data.
EIGENVALUE_ROUNDING = 1e-10


class _Default(float):
    """Told by its type, which a pickle keeps, from the same number given by the caller."""


_DEFAULT_TOLERANCE = _Default(1e-8)
# Data rounded to float32 can be inconsistent, or indefinite, by about this share.
_FLOAT32_ROUNDING = 1e-6


@dataclass(frozen=True)
class Tuning:
    """Finer controls, which only GALAHAD's calls expose. None leaves the choice to the method."""

    max_column: int | None = None  # a longer column of A stays out of the Schur complement
    max_fill: float = 200.0  # factors this many times the size of their matrix call for a band preconditioner
    max_cg: int | None = None
    cg_relative: float = 1e-2
    # For rows and for bounds: a penalty grows by `penalty_growth` if their violation has not
    # fallen to `penalty_progress` of what it was `penalty_interval` iterations before.
    penalty_growth: tuple[float, float] = (4.0, 4.0)
    penalty_progress: tuple[float, float] = (0.75, 0.75)
    penalty_interval: int | None = None
    multiplier_tolerance: float = 0.0
    indicator_tolerance: float | None = None
    convexity_slack: float = EIGENVALUE_ROUNDING
    initial_barrier: float | None = None
    initial_radius: float | None = None
    most_crossover_steps: int | None = None
    # The interior-point method's start and first targets, in the user's units.
    least_slack: float | None = None
    least_multiplier: float | None = None
    first_mu: float | None = None
    steps_at_first_mu: int = 1
    # Its extrapolation: the complementarity below which that is tried, in natural units, and the series.
    extrapolate_below: float | None = None
    series_order: int = 8
    puiseux: bool = True
    # The faces of the dual method: whether CG solves them, and the residual at which it stops.
    faces_by_cg: bool | None = None
    face_reduction: float | None = None
    face_residual: float = 0.0


@dataclass(frozen=True)
class Options:
    """See `solve` for what each one does."""

    method: str = "auto"
    tol_abs: float = 0.0
    tol_rel: float = _DEFAULT_TOLERANCE
    max_iter: int | None = None
    time_limit: float | None = None
    start: object = None
    starts: int = 1
    seed: int = 0
    scale: bool | int = True
    presolve: bool | None = None
    remove_dependencies: bool = False
    polish: bool | None = None
    just_feasible: bool = False
    indicator: str = "primal_dual"
    linear_solver: str = "auto"
    precision: str = "float64"
    preconditioner: str = "auto"
    bandwidth: int = 5
    max_sc: int = 75
    deletion: int = 0
    working_set: str = "auto"
    randomize: bool = True
    device: str | None = None
    threads: int | None = None
    verbose: bool = False
    callback: Callable[[Progress], object] | None = None
    tuning: Tuning = Tuning()

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Options:
        """Only what is given is checked, since the constructor's checks of every field outlast a small solve."""
        if not keywords:
            return _DEFAULTS
        for name in keywords:
            if name in ("maximize", "variable_names", "row_names"):
                raise TypeError(f"unknown option {name!r}; it is an argument of Problem")
            if name not in _KEYWORDS:
                raise TypeError(f"unknown option {name!r}; {suggestion(name, _KEYWORDS)}")
        options = object.__new__(cls)
        vars(options).update(vars(_DEFAULTS), **keywords)
        options._check(keywords)
        return options

    @property
    def wants_exact(self) -> bool:
        """Whether to go on past the tolerance to the exact answer: if that is asked for, or no tolerance is."""
        if self.polish is not None:
            return self.polish
        return isinstance(self.tol_rel, _Default) and not self.tol_abs and self.may_factorize

    @property
    def may_polish(self) -> bool:
        return self.may_factorize if self.polish is None else self.polish

    @property
    def may_factorize(self) -> bool:
        return self.linear_solver != "iterative"

    @property
    def needs_iterates(self) -> bool:
        """Whether an option asks about the iterates on the whole problem."""
        return self.just_feasible or self.indicator == "tapia"

    @property
    def has_the_usual_setup(self) -> bool:
        """Whether the transforms and the linear algebra are the default ones, which a later solve can take over."""
        transforms = self.scale is True and not self.presolve and not self.remove_dependencies
        return transforms and self.linear_solver == "auto" and self.precision == "float64"

    def for_float32_data(self) -> Options:
        return replace(self, tol_rel=_Default(_FLOAT32_ROUNDING)) if isinstance(self.tol_rel, _Default) else self

    def for_a_float32_hessian(self) -> Options:
        return replace(self, tuning=replace(self.tuning, convexity_slack=10 * _FLOAT32_ROUNDING))

    def for_an_operator(self) -> Options:
        method = "interior_point" if self.method == "auto" else self.method
        if method not in ("interior_point", "first_order") or self.linear_solver not in ("auto", "iterative"):
            raise ValueError(
                "an H that is an operator needs first_order, or the interior-point method with "
                "linear_solver='iterative'"
            )
        if self.presolve or self.scale is not bool(self.scale):
            raise ValueError("presolve and GALAHAD's scalings need the entries of H, which an operator does not give")
        return replace(self, method=method, linear_solver="iterative")

    def __post_init__(self) -> None:
        self._check(_KEYWORDS)

    def _check(self, names: Iterable[str]) -> None:
        values = vars(self)
        for name in names:
            if values[name] is not getattr(Options, name):
                values[name] = _checked(name, values[name])
        if self.linear_solver == "iterative" and self.method in ("active_set", "crossover", "dual_active_set"):
            raise ValueError(f"the method {self.method} updates factors, so it cannot use linear_solver='iterative'")
        if self.tol_abs == self.tol_rel == 0:
            raise ValueError("tol_abs and tol_rel are both 0; one of them must be positive")


_KEYWORDS = dict.fromkeys(field.name for field in fields(Options) if field.name != "tuning")
_DEFAULTS = Options()


def _checked(name: str, value: Any) -> object:
    """An option's value, as it is kept."""
    if name in ("tol_abs", "tol_rel"):
        return value if isinstance(value, _Default) else check_number(name, value)
    if name in _CHOICES:
        check_choice(name, value, _CHOICES[name])
        return GALAHAD_NAMES.get(value, value)
    if name in _SWITCHES:
        if value not in (True, False):
            raise TypeError(f"{name} must be True or False, not {value!r}")
        return bool(value)
    if name == "scale":
        if value not in range(-SCALINGS, SCALINGS + 1):
            raise ValueError(f"scale must be True, False or a strategy from ±1 to ±{SCALINGS}, not {value!r}")
        return value if value and isinstance(value, numbers.Real) else bool(value)  # NumPy's True is no strategy
    if name in _LEAST_COUNT:
        check_count(name, value, _LEAST_COUNT[name])
    elif name == "time_limit" and value != math.inf:
        check_number(name, value)
    elif name == "callback" and not callable(value):
        raise TypeError(f"callback must be callable, not {value!r}")
    return value


def suggestion(name: object, known: Collection[str]) -> str:
    nearest = difflib.get_close_matches(str(name).lower(), known, n=1, cutoff=0.5)
    return f"did you mean {nearest[0]!r}?" if nearest else f"the choices are {', '.join(known)}"


def check_choice(name: str, value: object, known: Collection[str]) -> None:
    if not isinstance(value, str) or value not in known:
        raise ValueError(f"unknown {name} {value!r}; {suggestion(value, known)}")


def check_number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, (float, int, numbers.Real)):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} must be finite and not negative, but is {value}")
    return float(value)


def check_count(name: str, value: object, least: int = 0) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, but is {value}")
