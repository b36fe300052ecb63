"""Members whose shared rows of one variable have been folded into their bounds, and the way back for their answers."""

from __future__ import annotations

import dataclasses

import numpy as np

from ..model.arrays import HOST
from ..model.result import Result
from ..transforms.bound_rows import BoundRows, Bounds
from .answers import Answers
from .members import Members
from .result import BatchResult

_BOUNDS = Bounds._fields[:4]


class FoldedMembers:
    """Those of a span. `members` is None if their bounds cannot be folded."""

    def __init__(self, given: Members, span: range, rows: BoundRows) -> None:
        self._rows = rows
        self.members: Members | None = None
        shared, own = given.shared | {"A": rows.others}, given.part(span.start, span.stop)
        bounds_vary = any(name in own for name in _BOUNDS)
        self._limits = []
        for name in _BOUNDS:
            first = getattr(given.first, name)
            bound = own.pop(name, first)
            if bound.dtype.kind not in "fiu":
                return
            self._limits.append(np.broadcast_to(bound, (len(span) if bounds_vary else 1, first.size)))
            shared.pop(name, None)
        bounds = rows.bounds(*self._limits)
        if bounds is None:
            return
        self._bounds = bounds
        for name, bound in zip(_BOUNDS, bounds, strict=False):
            is_own = bounds_vary and bound.size > 0 and (name[0] == "x" or name in given.batched)
            (own if is_own else shared)[name] = bound if is_own else bound[0]
        for data in (shared, own):
            if isinstance(start := data.get("start"), Result | BatchResult):
                data["start"] = dataclasses.replace(start, **rows.reduced(start.y, start.z, start.x_stat, start.c_stat))
        self.members = Members(shared, own, HOST, given.offset + span.start)

    def restore(self, answers: Answers) -> None:
        stacked = self._rows.restored(self._bounds, answers.values, answers.multipliers, answers.sides)
        answers.values, answers.multipliers, answers.sides = stacked
        c_l, c_u, x_l, _ = self._limits
        if violation := self._rows.violation(answers.values[:, x_l.shape[1] :], c_l, c_u):
            primal, _, _, relative = answers.residuals.T
            np.maximum(primal, violation[0], out=primal)
            np.maximum(relative, violation[1], out=relative)
