"""Solve a chunk of small dense problems on the device, by the dense kernel or the batched interior-point method."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..backends.device_qp import Context, Goal, Terms
from ..backends.fusion import Scalar, Vec
from ..backends.matrix import Stack
from ..backends.stacks import StackedQP
from ..backends.twins.dual_active_set import NOT_DEFINITE, SHIFT
from ..linalg.stacked import semidefinite_members
from ..methods.dual_active_set import dual_active_set_batch, fits
from ..methods.interior_point.batch import interior_point_batch
from ..methods.report import has_cancelled
from ..model.types import Array, Vector
from ..transforms.batch_units import batch_units
from ..verify.solution import MemberVerdicts, judge_members
from .members import Chunk


class Solved(NamedTuple):
    verdicts: MemberVerdicts
    method: str
    iterations: Vector


def by_the_kernel(context: Context, gram: Array | None, chunk: Chunk, follows: bool) -> Solved:
    """For a definite H. `gram` is that of the matrices, if the members share them."""
    backend = context.backend
    given = _as_given(chunk, chunk.rough_units, backend.full(1, 1.0), 0.0, context)
    found = dual_active_set_batch(given, gram, chunk.sides, follows=follows)
    fit = (found.steps != NOT_DEFINITE) & chunk.has_rough_units
    verdicts = judge_members(given, found.x, found.multipliers, convex=fit)
    return Solved(verdicts, "dual_active_set", backend.download(found.steps).clip(0))


def by_proximal_steps(context: Context, chunk: Chunk, follows: bool) -> Solved | None:
    """The kernel for a semidefinite H. None if no member has one."""
    backend, xp, n = context.backend, context.backend.xp, chunk.H.shape[1]
    given = _with_units(chunk, context)
    scaled, goal = _in_natural_units(given), given.goal
    convex = semidefinite_members(backend, scaled.H)
    if not xp.any(convex):
        return None
    is_shared = scaled.H.shape[0] == 1 < chunk.g.shape[0] and fits(n, chunk.A.shape[1])
    gram = backend.gram_of_terms(scaled.H.array[0, ...], scaled.A.array[0, ...], SHIFT) if is_shared else None
    found = dual_active_set_batch(scaled, gram, chunk.sides, follows=follows, shift=SHIFT)

    x = found.x * goal.natural_terms[:, :n]
    multipliers = found.multipliers * (goal.natural_objective / goal.natural_terms)
    verdicts = judge_members(given, x, multipliers, convex=convex & (found.steps != NOT_DEFINITE))
    return Solved(_beyond_doubt(verdicts, chunk, context), "dual_active_set", backend.download(found.steps).clip(0))


def by_interior_point(context: Context, chunk: Chunk) -> Solved:
    """A member that is not convex, or does not converge, is not proved."""
    backend, xp = context.backend, context.backend.xp
    (count, size), n = chunk.g.shape, chunk.H.shape[1]
    given = _with_units(chunk, context)
    natural, objective = given.goal.natural_terms, given.goal.natural_objective
    fixed = np.flatnonzero(backend.download(xp.any(chunk.lower[:, :n] == chunk.upper[:, :n], axis=0)))
    scaled = _fixed_as_rows(_in_natural_units(given), fixed)

    u = backend.full(scaled.terms.g.shape, 0.0)
    multipliers = backend.full(scaled.terms.g.shape, 0.0)
    steps = backend.full(count, -1.0)  # until the member has converged
    usable = semidefinite_members(backend, scaled.H) & xp.all(chunk.lower <= chunk.upper, axis=1)
    (chosen,) = xp.nonzero(usable)
    if chosen.shape[0]:
        finished = interior_point_batch(scaled.subset(chosen))
        backend.put(u, chosen, finished.u)
        backend.put(multipliers, chosen, finished.multipliers)
        backend.put(steps, chosen, finished.iterations)

    of_fixed = multipliers[:, size:] @ backend.upload(np.eye(size)[fixed])
    multipliers = (multipliers[:, :size] + of_fixed) * objective / natural
    verdicts = judge_members(given, u[:, :n] * natural[:, :n], multipliers, convex=steps >= 0)
    iterations = backend.download(steps).astype(np.int64).clip(0)
    return Solved(_beyond_doubt(verdicts, chunk, context), "interior_point", iterations)


def _beyond_doubt(verdicts: MemberVerdicts, chunk: Chunk, context: Context) -> MemberVerdicts:
    """Only a single solve can refine an answer beyond what its residuals show."""
    if not context.options.wants_exact:
        return verdicts
    measures = verdicts.measures
    in_doubt = has_cancelled(measures.objective + context.backend.download(chunk.f), measures.objective_terms)
    return verdicts._replace(proved=verdicts.proved & np.logical_not(in_doubt))


def _with_units(chunk: Chunk, context: Context) -> StackedQP:
    g = chunk.g[:, : chunk.H.shape[1]]
    natural, objective = batch_units(context.backend, chunk.H, g, chunk.A, chunk.lower, chunk.upper)
    return _as_given(chunk, natural, objective, 1.0, context)


def _as_given(chunk: Chunk, natural: Vec, objective: Scalar, solution_size: float, context: Context) -> StackedQP:
    backend = context.backend
    m, n = chunk.A.shape[1:]
    row = backend.upload(np.repeat([0.0, 1.0], [n, m]))
    goal = Goal(
        term_units=backend.full(n + m, 1.0),
        objective_unit=backend.full(1, 1.0),
        natural_terms=natural,
        natural_objective=objective,
        solution_size=backend.full(1, solution_size),
        penalty=backend.full(n + m, math.inf),
    )
    return StackedQP(Stack(chunk.H), Stack(chunk.A), Terms(row, chunk.g, chunk.lower, chunk.upper), goal, context)


def _in_natural_units(qp: StackedQP) -> StackedQP:
    units, objective, terms = qp.goal.natural_terms, qp.goal.natural_objective, qp.terms
    columns, rows = units[:, : qp.n], units[:, qp.n :]
    H = qp.H.array * columns[:, None, :] * columns[:, :, None] / objective[:, :, None]
    A = qp.A.array * columns[:, None, :] / rows[:, :, None]
    scaled = Terms(terms.row, terms.g * units / objective, terms.lower / units, terms.upper / units)
    goal = qp.goal._replace(term_units=units, objective_unit=objective)
    return StackedQP(Stack(H), Stack(A), scaled, goal, qp.context)


def _fixed_as_rows(qp: StackedQP, fixed: Vector) -> StackedQP:
    """Members cannot each drop their own fixed variables, so those get an equality row where they are fixed."""
    if not fixed.size:
        return qp
    backend = qp.backend
    xp, terms, goal, A = backend.xp, qp.terms, qp.goal, qp.A.array
    places = backend.upload(fixed)
    new_rows = xp.broadcast_to(backend.upload(np.eye(qp.n)[fixed]), (A.shape[0], fixed.size, qp.n))
    pinned = (terms.lower == terms.upper) & (terms.row == 0)

    def extended(old: Vec, new: Vec) -> Vec:
        return xp.concat([old, xp.take(new, places, axis=-1)], axis=-1)

    def moved(bound: Vec, absent: float) -> Vec:
        return extended(xp.where(pinned, absent, bound), xp.where(pinned, bound, absent))

    terms = Terms(
        row=extended(terms.row, terms.row + 1),
        g=extended(terms.g, 0 * terms.g),
        lower=moved(terms.lower, -math.inf),
        upper=moved(terms.upper, math.inf),
    )
    units = extended(goal.term_units, goal.term_units)
    goal = goal._replace(term_units=units, natural_terms=units, penalty=extended(goal.penalty, goal.penalty))
    return StackedQP(qp.H, Stack(xp.concat([A, new_rows], axis=1)), terms, goal, qp.context)
