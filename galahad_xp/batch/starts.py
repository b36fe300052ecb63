"""The working sets that a batch's `start` suggests to the dense kernel."""

from __future__ import annotations

import numpy as np

from ..backends.base import Backend
from ..backends.matrix import Stack
from ..driver.starts import given_start
from ..model.result import Result
from ..model.types import Array, Namespace
from .members import Chunk, Members
from .result import BatchResult

# A point is on a bound within this share of its size, which also covers one that was rounded to float32.
_ON_BOUND = 1e-6


def check_start(members: Members, k: int) -> None:
    """Refuse member k's start as `solve` would."""
    try:
        given_start((members.shared | members.data(k))["start"], members.first)
    except (ValueError, TypeError) as error:
        is_own = "start" in members.batched
        raise type(error)(f"member {members.offset + k}: {error}" if is_own else str(error)) from None


def starting_sides(members: Members, span: range, chunk: Chunk, backend: Backend) -> Array | None:
    """A result's own sides, or those of the bounds that a point is on or beyond."""
    xp, rows = backend.xp, slice(span.start, span.stop)
    start = (members.shared | members.batched)["start"]
    if start is None:
        return None
    if isinstance(start, BatchResult):
        return xp.concat([backend.adopt(sides[rows, ...]) for sides in (start.x_stat, start.c_stat)], axis=1)
    if isinstance(start, Result):
        sides = xp.concat([backend.adopt(start.x_stat), backend.adopt(start.c_stat)])
        return xp.broadcast_to(sides, chunk.lower.shape)
    if "start" in members.shared:
        points = backend.upload(np.asarray(given_start(start, members.first).x))  # type: ignore[union-attr]
    else:
        points = xp.reshape(backend.adopt(start[rows, ...]), (len(span), -1))
        for k in np.flatnonzero(~backend.download(xp.all(xp.isfinite(points), axis=1))).tolist():
            check_start(members, span.start + k)
    return _sides_at(xp, xp.broadcast_to(points, (len(span), members.n)), chunk)


def _sides_at(xp: Namespace, x: Array, chunk: Chunk) -> Array:
    values = xp.concat([x, Stack(chunk.A) @ x], axis=1)
    near = _ON_BOUND * xp.concat([xp.abs(x), Stack(xp.abs(chunk.A)) @ xp.abs(x)], axis=1)
    at_upper = xp.astype(values >= chunk.upper - near, x.dtype)
    return xp.where(values <= chunk.lower + near, -1.0, at_upper)
