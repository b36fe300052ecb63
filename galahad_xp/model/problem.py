"""The quadratic program, as users state it and as the rest of the package sees it."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple, TypedDict, cast

import numpy as np
import scipy.sparse as sp

from .._native import kernels
from .arrays import (
    HOST,
    HostMatrix,
    Origin,
    as_compressed_rows,
    as_matrix,
    as_vector,
    entries_of,
    is_float32,
    refuse_entries,
)
from .labels import Labels, aligned, names_in
from .operator import Operator, is_operator
from .options import Options
from .records import record
from .resident import Resident, on_host
from .types import Data, Vector
from .units import DUST_SIZE

# Modelling tools write "no bound" as 1e20 or 1e30.
INFINITE_BOUND = 1e20
# Asymmetry up to this share of an entry, or of the diagonal beside it, is rounding, even from float32 arithmetic.
ASYMMETRY_ALLOWED = 1e-6
_ARRAYS = ("H", "g", "A", "c_l", "c_u", "x_l", "x_u")
_SCIPY_KINDS = (sp.csr_array, sp.csc_array, sp.csr_matrix, sp.csc_matrix)
_ABSENT = {"c_l": -math.inf, "c_u": math.inf, "x_l": -math.inf, "x_u": math.inf}


class QP(NamedTuple):
    """Minimise f + g'x + x'Hx/2 with lower <= (x, Ax) <= upper.

    Bounds and rows are stacked, variables first, so that one formula serves both. Multipliers
    are stacked in the same way, as (z, y). A term with a finite `penalty` is soft: it may pass its
    bounds, at that price for each unit.
    """

    H: HostMatrix
    g: Vector
    A: HostMatrix
    lower: Vector
    upper: Vector
    f: float = 0.0
    penalty: Vector | None = None

    @property
    def n(self) -> int:
        return self.g.size

    @property
    def m(self) -> int:
        return self.lower.size - self.g.size

    def values(self, x: Vector) -> Vector:
        return np.concatenate([x, self.A @ x])

    def value_terms(self, x: Vector) -> Vector:
        """The size of what each value sums."""
        return np.concatenate([np.abs(x), abs(self.A) @ np.abs(x)])

    def violations(self, values: Vector) -> Vector:
        return np.maximum(np.maximum(self.lower - values, values - self.upper), 0)

    def has_crossed_bounds(self) -> bool:
        return kernels.any_above(self.lower, self.upper)

    def is_on_a_gpu(self) -> bool:
        return isinstance(self.H, Resident) or isinstance(self.A, Resident)

    def on_host(self) -> QP:
        return self._replace(H=on_host(self.H), A=on_host(self.A)) if self.is_on_a_gpu() else self

    def hard_part(self) -> QP:
        """The problem without its soft terms."""
        if self.penalty is None:
            return self
        soft = np.isfinite(self.penalty)
        lower, upper = np.where(soft, -np.inf, self.lower), np.where(soft, np.inf, self.upper)
        return self._replace(lower=lower, upper=upper, penalty=None)


class Point(NamedTuple):
    """x, and the stacked multipliers (z, y)."""

    x: Vector
    multipliers: Vector


class Changes(TypedDict, total=False):
    """The data that can be replaced."""

    H: Data
    g: Data
    A: Data
    c_l: Data
    c_u: Data
    x_l: Data
    x_u: Data
    f: float


class Problem:
    """Minimise f + g'x + x'Hx/2 subject to c_l <= Ax <= c_u and x_l <= x <= x_u.

    Parameters
    ----------
    H : (n, n) dense or sparse matrix, or None
        The whole symmetric matrix; None for a linear program. A convex H may be an operator with
        `shape`, `matvec` and perhaps `diagonal`.
    g : (n,) vector, or None for zero
    A : (m, n) dense or sparse matrix, or None
    c_l, c_u : (m,) vector, scalar or None
    x_l, x_u : (n,) vector, scalar or None
        A scalar applies to every entry. None is no bound, as is a lower one of -1e20 or less, or an upper one of 1e20.
    f : float
    maximize : bool
        Maximise the objective instead. Multipliers are then those of minimising its negative.
    name, variable_names, row_names : optional
        Used in messages and output. By default, the labels of any pandas arguments.

    The arguments may be on the host or a GPU and are never changed. The attributes of the same
    names give them on the host, in float64, with sparse matrices as CSR. A dense matrix on a GPU
    stays there, and is copied only when its attribute is read.
    """

    _labels: Mapping[str, Labels] = MappingProxyType({})  # of any pandas arguments, even if they only count

    def __init__(
        self,
        H: Data,
        g: Data,
        A: Data = None,
        c_l: Data = None,
        c_u: Data = None,
        x_l: Data = None,
        x_u: Data = None,
        f: float = 0.0,
        *,
        maximize: bool = False,
        name: str = "",
        variable_names: Sequence[str] | None = None,
        row_names: Sequence[str] | None = None,
    ) -> None:
        given = H, g, A, c_l, c_u, x_l, x_u
        self._origin = HOST
        self._float32: frozenset[str] = frozenset()  # the data that came so
        if not kernels.are_host_doubles(given, _SCIPY_KINDS):
            self._origin = Origin.of(*given)
            data, self._labels = aligned(dict(zip(_ARRAYS, given, strict=True)))
            H, g, A, c_l, c_u, x_l, x_u = data.values()
            self._float32 = frozenset(name for name, value in zip(_ARRAYS, given, strict=True) if is_float32(value))
        H = None if H is None else self._hessian(H)
        A = None if A is None else _matrix("A", A)
        self.g = _gradient(g, H, A)
        n = self.g.size
        self._H: HostMatrix = sp.csr_array((n, n)) if H is None else _symmetric(H, n, was_float32="H" in self._float32)
        self._A: HostMatrix = _rows(A, n)
        m = self._A.shape[0]
        self.c_l, self.c_u = _bound("c_l", c_l, m, -np.inf), _bound("c_u", c_u, m, np.inf)
        self.x_l, self.x_u = _bound("x_l", x_l, n, -np.inf), _bound("x_u", x_u, n, np.inf)
        self.f = _constant(f)
        self.maximize = bool(maximize)
        self.name = name
        self.variable_names = _names("variable_names", variable_names, n) or names_in(self._labels.get("variables"))
        self.row_names = _names("row_names", row_names, m)
        if row_names is None:
            self.row_names = names_in(self._labels.get("rows"))

    @property
    def H(self) -> Vector | sp.csr_array:
        """The whole symmetric matrix."""
        return on_host(self._H)

    @property
    def A(self) -> Vector | sp.csr_array:
        """The rows."""
        return on_host(self._A)

    @property
    def n(self) -> int:
        """The number of variables."""
        return self.g.size

    @property
    def m(self) -> int:
        """The number of rows of A."""
        return self.c_l.size

    def __repr__(self) -> str:
        name = f"{self.name!r}, " if self.name else ""
        return f"Problem({name}n={self.n}, m={self.m}{', maximize=True' if self.maximize else ''})"

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        if isinstance(state["_float32"], bool):  # release 0.1.0 kept one flag for all of the data
            flagged = _ARRAYS if state["_float32"] else ()
            self._float32 = frozenset(name for name in flagged if _fits_float32(getattr(self, name)))

    def _hessian(self, H: Data) -> HostMatrix:
        if kernels.is_plain_dense(H):
            return H
        if not isinstance(H, _SCIPY_KINDS) and is_operator(H):
            H = Operator(H, self._origin)
        # An operator lacks some of a matrix's methods; the code that needs those refuses it first.
        return cast("HostMatrix", H) if isinstance(H, Operator) else _matrix("H", H)

    def _replaced(self, changes: Mapping[str, Any]) -> Problem:
        """A copy with some of the data replaced by checked copies of the same shape. An equal matrix may be kept."""
        new = object.__new__(Problem)
        plain = kernels.plainly_replaced(self.__dict__, changes, INFINITE_BOUND, ASYMMETRY_ALLOWED)
        if plain and not self._float32:
            new.__dict__ = plain
            return new
        n = self.g.size
        new.__dict__ = self.__dict__.copy()
        for name, value in self._aligned(changes).items():
            if is_float32(value) != (name in self._float32) and name != "f":
                new._float32 = new._float32 ^ {name}
            if name in _ABSENT:
                setattr(new, name, _bound(name, value, getattr(self, name).size, _ABSENT[name]))
                continue
            if name == "g":
                value = _gradient(np.zeros(n) if value is None else value, None, None)
            elif name == "H":
                matrix = sp.csr_array((n, n)) if value is None else self._hessian(value)
                value = _symmetric(matrix, n, was_float32="H" in new._float32).copy()
            elif name == "A":
                value = _rows(None if value is None else _matrix("A", value), n).copy()
            elif name == "f":
                value = _constant(value)
            else:
                raise TypeError(f"cannot update {name!r}; the data are H, g, A, c_l, c_u, x_l, x_u and f")
            attribute = f"_{name}" if name in ("H", "A") else name
            if name != "f" and value.shape != (shape := getattr(self, attribute).shape):
                raise ValueError(f"{name} must keep its shape, {shape}, but has {value.shape}")
            setattr(new, attribute, value)
        return new

    def _aligned(self, data: Mapping[str, Any]) -> dict[str, Any]:
        """Any that have labels, in the order of this problem's own."""
        names = {"variables": self.variable_names, "rows": self.row_names}
        return aligned(data, {kind: given or self._labels.get(kind) for kind, given in names.items()})[0]

    def _detached(self) -> Problem:
        """A copy that shares no array with this problem, or with its caller."""
        new = copy.copy(self)
        for name in ("_H", "g", "_A", "c_l", "c_u", "x_l", "x_u"):
            setattr(new, name, getattr(self, name).copy())
        return new

    def _minimization(self) -> QP:
        H, g, f = (-self._H, -self.g, -self.f) if self.maximize else (self._H, self.g, self.f)
        lower, upper = kernels.joined(self.x_l, self.c_l), kernels.joined(self.x_u, self.c_u)
        return record(QP, (H, g, self._A, lower, upper, f, None))

    def _suited(self, options: Options) -> Options:
        """The options, as this problem's kind of data needs them."""
        if options.start is not None and (self.variable_names or self._labels):
            options = dataclasses.replace(options, start=self._aligned({"start": options.start})["start"])
        if self._float32:
            options = options.for_float32_data()
            if "H" in self._float32:
                options = options.for_a_float32_hessian()
        return options.for_an_operator() if isinstance(self._H, Operator) else options

    def _label(self, term: int) -> str:
        """What to call an entry of the stacked (x, Ax) in a message."""
        if term < self.n:
            return f"variable {self.variable_names[term]}" if self.variable_names else f"x[{term}]"
        return f"row {self.row_names[term - self.n] if self.row_names else term - self.n}"

    def _limit(self, term: int, sign: float) -> str:
        """What to call its lower limit, if the sign is positive, or its upper one."""
        lowers, uppers, k = (self.x_l, self.x_u, term) if term < self.n else (self.c_l, self.c_u, term - self.n)
        relation = "=" if lowers[k] == uppers[k] else ">=" if sign > 0 else "<="
        return f"{self._label(term)} {relation} {lowers[k] if sign > 0 else uppers[k]:g}"


def _fits_float32(data: HostMatrix) -> bool:
    """Whether it may have come as float32."""
    if isinstance(data, Operator):
        return is_float32(data.given)
    entries = entries_of(data)
    with np.errstate(over="ignore"):
        return bool((entries.astype(np.float32) == entries).all())


def _matrix(name: str, value: Data) -> HostMatrix:
    if kernels.is_plain_dense(value):
        return value
    if isinstance(value, _SCIPY_KINDS):
        return as_compressed_rows(name, value)
    return Resident.of(value) or as_matrix(name, value)


def _gradient(g: Data, H: HostMatrix | None, A: HostMatrix | None) -> Vector:
    if (plain := kernels.plain_vector(g)) is not None:
        return plain
    if g is None:
        if H is None and A is None:
            raise ValueError("H, g and A are all None, so the number of variables is unknown")
        g = np.zeros(next(matrix for matrix in (H, A) if matrix is not None).shape[1])
    vector = as_vector("g", g, None)
    if not vector.size:
        raise ValueError("g is empty; a problem needs at least one variable")
    refuse_entries("g", vector, np.isinf(vector), "it must be finite")
    return vector


def _constant(f: Data) -> float:
    value = f if type(f) is float else float(as_vector("f", f, 1)[0])
    if not math.isfinite(value):
        raise ValueError(f"f is {value}; it must be finite")
    return value


def _rows(A: HostMatrix | None, n: int) -> HostMatrix:
    if A is None or A.shape in ((1, 0), (0, 0)):
        return np.zeros((0, n))
    if A.shape[1] != n:
        raise ValueError(f"A has shape {A.shape}, but needs {n} columns, one for each entry of g")
    return A


def _symmetric(H: HostMatrix, n: int, *, was_float32: bool) -> HostMatrix:
    if H.shape != (n, n):
        raise ValueError(f"H has shape {H.shape}, but must be ({n}, {n}) to match g")
    if isinstance(H, Resident):
        return H.symmetrized(ASYMMETRY_ALLOWED) or _symmetrized(on_host(H), was_float32)
    return H if isinstance(H, Operator) or kernels.is_symmetric(H) else _symmetrized(H, was_float32)


def _symmetrized(H: sp.csr_array, was_float32: bool) -> HostMatrix:
    """Each pair of entries is judged by its own size and the diagonal's there. H may also be dense."""
    if isinstance(H, np.ndarray) and (mean := kernels.mean_with_transpose(H, ASYMMETRY_ALLOWED)) is not None:
        return mean
    apart, roots = sp.coo_array(H - H.T), np.sqrt(np.abs(H.diagonal()))
    rows, columns = H.nonzero()
    is_a_triangle = (rows >= columns).all() or (rows <= columns).all()
    largest = abs(H).max()
    if is_a_triangle:  # one huge entry must not pass the others off as dust
        dust = DUST_SIZE * min(largest, 1.0)
    else:
        dust = largest * (ASYMMETRY_ALLOWED if was_float32 else DUST_SIZE)
    scales = np.maximum(np.abs(H[apart.row, apart.col]), roots[apart.row] * roots[apart.col])
    excess = np.abs(apart.data) - np.maximum(ASYMMETRY_ALLOWED * scales, dust)
    if (excess <= 0).all():
        return as_matrix("H", (H + H.T) / 2)
    if is_a_triangle:
        raise ValueError("H holds only one triangle; pass the whole symmetric matrix: H + H.T - diag(H.diagonal())")
    i, j = sorted((apart.row[excess.argmax()], apart.col[excess.argmax()]))
    raise ValueError(f"H is not symmetric: H[{i}, {j}] is {H[i, j]}, but H[{j}, {i}] is {H[j, i]}")


def _bound(name: str, value: Data, size: int, absent: float) -> Vector:
    bound = kernels.plain_bound(value, size, absent, INFINITE_BOUND)
    if bound is None:
        vector = as_vector(name, value, size, scalar_fills=True)
        refuse_entries(name, vector, vector == -absent, f"a missing bound on this side is {absent}")
        return _bound(name, vector, size, absent)
    return bound


def _names(argument: str, names: Sequence[str] | None, size: int) -> Labels | None:
    if names is None:
        return None
    if len(names) != size:
        raise ValueError(f"{argument} must have {size} entries, but has {len(names)}")
    return tuple(map(str, names))
