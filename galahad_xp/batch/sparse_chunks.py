"""Solve a chunk of sparse members as one block-diagonal system, and have each judged."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..backends.device_qp import Context, Goal, Terms
from ..backends.fusion import Vec
from ..backends.sparse_stacks import Blocks, SparseStackedQP
from ..linalg.errors import FactorizationError
from ..methods.faces_batch import Finished, primal_dual_active_set_batch
from ..methods.interior_point.batch import interior_point_batch
from ..methods.report import has_cancelled
from ..model.types import Vector
from ..verify.solution import MemberVerdicts, judge_members
from .sparse_groups import Group


class Guesses(NamedTuple):
    """For each member, a solved one's point and face, in the user's terms and on the host."""

    values: Vector
    multipliers: Vector
    sides: Vector


class SparseChunks:
    """Solves up to `most` members of a group at a time. One thread may use it at a time."""

    def __init__(self, group: Group, most: int, context: Context) -> None:
        self._group = group
        self._context = context
        self._given_blocks = Blocks(group.pattern, most, context.backend)
        self._blocks = Blocks(group.extended, most, context.backend)

    def solve(self, chosen: Vector, guesses: Guesses | None) -> tuple[MemberVerdicts, Vector]:
        """The verdicts and the iterations: by faces from the guesses, or with none by the interior-point method."""
        backend, scaled = self._context.backend, self._scaled(chosen)
        try:
            if guesses:
                found = primal_dual_active_set_batch(scaled, *self._begun(guesses))
            else:
                found = interior_point_batch(scaled)
        except FactorizationError:
            found = Finished.none_yet(scaled)

        verdicts = self._judged(chosen, found)
        if self._context.options.wants_exact:  # only a single solve can refine an answer beyond what its residuals show
            measures = verdicts.measures
            in_doubt = has_cancelled(measures.objective + self._group.f[chosen], measures.objective_terms)
            verdicts = verdicts._replace(proved=verdicts.proved & np.logical_not(in_doubt))
        return verdicts, backend.download(found.iterations).astype(np.int64).clip(0)

    def _scaled(self, chosen: Vector) -> SparseStackedQP:
        """In natural units. A variable that some member fixes has a row, which takes its bounds where it is fixed."""
        group = self._group
        fixed, objective, units = group.fixed, group.natural.objective, group.extended_units
        lower, upper = (np.hstack([bound[chosen], bound[chosen][:, fixed]]) for bound in (group.lower, group.upper))
        pinned = lower[:, fixed] == upper[:, fixed]
        for bound, absent in ((lower, -math.inf), (upper, math.inf)):
            bound[:, fixed] = np.where(pinned, absent, bound[:, fixed])
            bound[:, group.pattern.size :] = np.where(pinned, bound[:, group.pattern.size :], absent)
        g = group.g[chosen] * units[: group.pattern.n] / objective
        values = group.scaled_values(chosen)
        return self._stacked(self._blocks, values, g, lower / units, upper / units, units, objective)

    def _stacked(
        self, blocks: Blocks, values: Vector, g: Vector, lower: Vector, upper: Vector, units: Vector, objective: float
    ) -> SparseStackedQP:
        backend, group = self._context.backend, self._group
        upload, n, size = backend.upload, group.pattern.n, units.size
        row, padded = np.repeat([0.0, 1.0], [n, size - n]), np.pad(g, [(0, 0), (0, size - n)])
        goal = Goal(
            term_units=upload(units),
            objective_unit=backend.full(1, objective),
            natural_terms=upload(group.extended_units[:size]),
            natural_objective=backend.full(1, group.natural.objective),
            solution_size=backend.full(1, group.natural.solution_size),
            penalty=backend.full(size, math.inf),
        )
        return SparseStackedQP(blocks, values, Terms(*map(upload, (row, padded, lower, upper))), goal, self._context)

    def _begun(self, guesses: Guesses) -> tuple[Vec, Vec]:
        group = self._group
        n, units = group.pattern.n, group.natural.terms
        u = -guesses.multipliers * units / group.natural.objective
        u[:, :n] = guesses.values[:, :n] / units[:n]
        u, side = (np.pad(vectors, [(0, 0), (0, group.fixed.size)]) for vectors in (u, 1.0 * guesses.sides))
        return self._context.backend.upload(u), self._context.backend.upload(side)

    def _judged(self, chosen: Vector, found: Finished) -> MemberVerdicts:
        backend, group = self._context.backend, self._group
        xp, n, size = backend.xp, group.pattern.n, group.pattern.size
        data = group.values_of(chosen), group.g[chosen], group.lower[chosen], group.upper[chosen]
        given = self._stacked(self._given_blocks, *data, np.ones(size), 1.0)
        units = given.goal.natural_terms
        multipliers = found.multipliers[:, :size]
        if group.fixed.size:
            places = np.full(size, size + group.fixed.size)  # of each term's extra row, or of a column of zeros
            places[group.fixed] = size + np.arange(group.fixed.size)
            padded = xp.concat([found.multipliers, xp.zeros_like(multipliers[:, :1])], axis=1)
            multipliers = multipliers + xp.take(padded, backend.upload(places), axis=1)
        x, multipliers = found.u[:, :n] * units[:n], multipliers * group.natural.objective / units
        return judge_members(given, x, multipliers, convex=found.iterations >= 0)
