"""The arguments of a batch, left where they are until a chunk of them is wanted."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..backends.base import Backend
from ..backends.twins.members import MemberVectors
from ..model.arrays import Origin, dense_copy, is_float32, is_foreign, is_sparse, real_array, refuse_masks, to_host
from ..model.labels import aligned
from ..model.operator import Operator
from ..model.options import Options
from ..model.problem import ASYMMETRY_ALLOWED, Problem
from ..model.resident import Resident
from ..model.result import Residuals
from ..model.types import Array, Mask, Vector
from .result import BatchResult

_RANKS = {"H": 2, "g": 1, "A": 2, "c_l": 1, "c_u": 1, "x_l": 1, "x_u": 1, "f": 0, "start": 1}


class Chunk(NamedTuple):
    """On the device, in float64. A matrix that is shared has a leading axis of 1."""

    H: Array
    A: Array
    g: Array  # stacked, like the bounds
    lower: Array
    upper: Array
    f: Array
    rough_units: Array
    has_rough_units: Mask
    sides: Array | None = None  # to start from

    def subset(self, backend: Backend, chosen: Vector) -> Chunk:
        """These members, in this order."""
        if np.array_equal(chosen, np.arange(self.g.shape[0])):
            return self
        places = backend.upload(chosen)
        return Chunk(
            *(part if part is None or part.shape[0] == 1 else backend.xp.take(part, places, axis=0) for part in self)  # type: ignore[arg-type]
        )


def _as_array(name: str, value: object) -> Vector:
    """A list, frame or matrix as a real array, which is float32 if all of it was."""
    array = real_array(name, value)
    first = value[0] if isinstance(value, list | tuple) and value else value
    if is_float32(first) and np.asarray(value).dtype == np.float32:
        return array.astype(np.float32)
    return array


def _rows_of(value: Any, rows: slice) -> Any:
    """Some members' share of an argument, on the host."""
    if isinstance(value, BatchResult):  # a start, which has no use for certificates
        fields = {name: _rows_of(field, rows) for name, field in vars(value).items() if hasattr(field, "shape")}
        fields["certificate"] = np.full(len(fields["status"]), None)
        return dataclasses.replace(value, **fields, residuals=Residuals(*(_rows_of(r, rows) for r in value.residuals)))
    return to_host(value[rows, ...]) if hasattr(value, "shape") else [to_host(matrix) for matrix in value[rows]]


class Members:
    """`offset` is the place of the first member in the caller's batch, for messages."""

    def __init__(self, shared: dict[str, Any], batched: dict[str, Any], origin: Origin, offset: int = 0) -> None:
        self.shared, self.batched, self.origin, self.offset = shared, batched, origin, offset
        counts = {name: value.shape[0] if hasattr(value, "shape") else len(value) for name, value in batched.items()}
        if len(set(counts.values())) > 1:
            raise ValueError(
                f"the batch axes differ in length: {', '.join(f'{name} has {k}' for name, k in counts.items())}"
            )
        self.count = next(iter(counts.values()), 1)
        if not self.count:
            raise ValueError(f"the batch is empty: {next(iter(counts))} has no members")
        self.first = self.problem(0)
        self.n, self.m = self.first.n, self.first.m
        self.own_matrices = "H" in batched or "A" in batched
        self._has_float32 = bool(self.first._float32)

    @classmethod
    def of(cls, *values: Any) -> Members:
        shared: dict[str, Any] = {}
        batched: dict[str, Any] = {}
        given, _ = aligned(dict(zip(_RANKS, values, strict=True)), is_batch=True)
        for (name, rank), value in zip(_RANKS.items(), given.values(), strict=True):
            listed = (
                isinstance(value, list | tuple) and len(value) > 0 and (is_sparse(value[0]) or is_foreign(value[0]))
            )
            if (listed and rank == 2) or isinstance(value, BatchResult):
                batched[name] = value
                continue
            if isinstance(value, list | tuple) or hasattr(value, "to_numpy") or isinstance(value, np.matrix):
                value = _as_array(name, value)
            refuse_masks(name, value)
            if rank == 1 and getattr(value, "ndim", 0) == 3 and value.shape[2] == 1:  # a column for each member
                value = value[:, :, 0]
            (batched if getattr(value, "ndim", 0) > rank and not is_sparse(value) else shared)[name] = value
        origin = Origin.of(*(value[0] if isinstance(value, list) and value else value for value in values))
        members = cls(shared, batched, origin)
        # A frame with columns of both precisions has become float64.
        data = (value for name, value in zip(_RANKS, values, strict=True) if name not in ("f", "start"))
        members._has_float32 |= any(map(is_float32, data))
        return members

    def suited(self, options: Options) -> Options:
        """The options for the whole batch. Only a member's own H loosens its test of convexity, when it is solved."""
        if self._has_float32:
            options = options.for_float32_data()
        return options.for_an_operator() if isinstance(self.first._H, Operator) else options

    def data(self, k: int) -> dict[str, Any]:
        """Member k's own arguments. A bound with one column is a scalar."""
        own = {name: value[k, ...] if hasattr(value, "shape") else value[k] for name, value in self.batched.items()}
        return {
            name: value[0] if name[-2:] in ("_l", "_u") and value.shape == (1,) else value
            for name, value in own.items()
        }

    def problem(self, k: int) -> Problem:
        data = self.shared | self.data(k)
        data.pop("start", None)
        try:
            problem = Problem(**data)
        except (ValueError, TypeError) as error:
            raise type(error)(f"member {self.offset + k}: {error}" if self.batched else str(error)) from None
        problem._origin = Origin()
        return problem

    def part(self, start: int, stop: int) -> dict[str, Any]:
        """These members' own arguments, on the host, to be sent to a worker."""
        return {name: _rows_of(value, slice(start, stop)) for name, value in self.batched.items()}

    def shared_on(self, backend: Backend) -> dict[str, Array]:
        """Each argument that has no batch axis, dense, with a leading axis of 1."""
        names = (name for name in _RANKS if name != "start" and name not in self.batched)
        first = self.first
        matrices = {"H": first._H, "A": first._A}
        return {
            name: backend.dense(matrices[name] if name in matrices else np.asarray(getattr(first, name)))[None, ...]
            for name in names
        }

    def chunk(self, start: int, stop: int, backend: Backend, shared: dict[str, Array]) -> Chunk:
        xp, count = backend.xp, stop - start
        parts = shared | {name: self._own(name, start, stop, backend) for name in self.batched if name != "start"}
        H, A, f = parts["H"], parts["A"], xp.broadcast_to(parts["f"], (count,))
        vectors = MemberVectors(*(parts[name] for name in MemberVectors._fields))
        g, lower, upper, sound = backend.member_terms(vectors, count, self.n, self.m)
        units, has_units, asymmetry = backend.survey_members(H, A)
        sound = sound & xp.isfinite(f) & (asymmetry <= ASYMMETRY_ALLOWED)
        self._check(start, sound, backend)
        if "H" in self.batched and xp.any(asymmetry > 0):
            H = H + H.mT
            H /= 2
        return Chunk(H, A, g, lower, upper, f, units, has_units)

    def _own(self, name: str, start: int, stop: int, backend: Backend) -> Array:
        value = self.batched[name]
        if hasattr(value, "shape"):
            return backend.adopt(value[start:stop, ...])
        matrices: list[Any] = [Resident.of(matrix) or to_host(matrix) for matrix in value[start:stop]]
        for k, matrix in enumerate(matrices, start):
            if matrix.shape != getattr(self.first, f"_{name}").shape or matrix.dtype.kind == "c":
                raise ValueError(f"member {self.offset + k}: {name} must be real, and of the first member's shape")
        if isinstance(matrices[0], Resident):
            return backend.xp.stack([backend.dense(matrix) for matrix in matrices])
        return backend.adopt(np.stack([dense_copy(name, one) if sp.issparse(one) else one for one in matrices]))

    def _check(self, start: int, sound: Mask, backend: Backend) -> None:
        """Let the own check of each member in doubt name its fault."""
        for k in np.flatnonzero(~backend.download(sound)).tolist():
            self.problem(start + k)
