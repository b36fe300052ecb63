"""Bring the arguments of `gradients` to one place, each with a batch axis, and send its answers back in kind."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple, cast

import numpy as np

from ..model.arrays import Origin, dense_copy, is_foreign, is_sparse, real_array, to_host
from ..model.types import Array, Mask, Namespace


def matrices_of(given: Any) -> list[Any]:
    """The items of a list of matrices, or else the argument alone."""
    is_list = isinstance(given, list | tuple) and len(given) > 0 and getattr(given[0], "ndim", 0) == 2
    return list(given) if is_list else [given]


class Place:
    """Where the work is done, in float64: in the library of `x` if that is on a GPU, and otherwise in NumPy."""

    def __init__(self, x: Array, *, on_host: bool = False) -> None:
        self.is_batch = x.ndim > 1
        self.members = x.shape[0] if self.is_batch else 1
        self._origin = origin = Origin.of(x)
        self._on_host = on_host or origin.gpu is None
        self.xp = cast("Namespace", np if self._on_host else origin.namespace)
        self._device = None if self._on_host else origin.device

    def activated(self) -> AbstractContextManager[object]:
        """CuPy ignores `device=`, and works on the current device."""
        return self._device if isinstance(self._device, AbstractContextManager) else nullcontext()

    def array(self, name: str, value: Any) -> Array:
        if is_sparse(value):
            value = dense_copy(name, to_host(value))
        if self._on_host or not is_foreign(value):
            value = real_array(name, to_host(value))
        elif hasattr(value, "detach"):  # PyTorch
            value = value.detach()
        return self.xp.asarray(value, dtype=self.xp.float64, device=self._device)

    def vectors(self, name: str, value: Any, size: int) -> Array:
        """One for each member."""
        return self._broadcast(name, self.array(name, 0.0 if value is None else value), (self.members, size))

    def matrices(self, name: str, value: Any, rows: int, columns: int) -> Array:
        """One for each member, or one for them all."""
        if value is None or not rows:
            return self.xp.zeros((1, rows, columns), dtype=self.xp.float64, device=self._device)
        parts = [self.array(name, matrix) for matrix in matrices_of(value)]
        array = self.xp.stack(parts) if len(parts) > 1 else parts[0]
        is_shared = array.ndim < 3 or array.shape[0] == 1
        return self._broadcast(name, array, (1 if is_shared else self.members, rows, columns))

    def returned(self, array: Any) -> Any:
        array = array if self.is_batch else array[0, ...]
        return self._origin.convert(array) if self._on_host else array

    def _broadcast(self, name: str, array: Array, shape: tuple[int, ...]) -> Array:
        if array.shape == shape:
            return array
        try:
            return self.xp.broadcast_to(array, shape)
        except (ValueError, RuntimeError):
            wanted = shape if self.is_batch and shape[0] > 1 else shape[1:]
            raise ValueError(f"{name} has shape {tuple(array.shape)}, but the result calls for {wanted}") from None


class Point(NamedTuple):
    """The solutions and their active sets. A member that was not solved has zeros, and no unknowns."""

    x: Array
    y: Array
    x_stat: Array
    c_stat: Array
    solved: Mask
    free: Mask
    held: Mask

    @classmethod
    def of(cls, result: Any, place: Place) -> Point:
        xp = place.xp
        solved = place.vectors("success", np.reshape(result.success, (-1, 1)), 1) > 0
        x, y, z, x_stat, c_stat = (
            xp.where(solved, place.array(name, getattr(result, name)), 0.0)
            for name in ("x", "y", "z", "x_stat", "c_stat")
        )
        return cls(x, y, x_stat, c_stat, solved, solved & ((x_stat == 0) | (z == 0)), (c_stat != 0) & (y != 0))
