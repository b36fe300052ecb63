"""The general path for a chunk of small convex problems: scale them, and run the batched interior-point method."""

from __future__ import annotations

import numpy as np

from ..backends.base import Backend
from ..backends.device_qp import Goal, Terms
from ..backends.fusion import Vec
from ..backends.stacks import Stack, StackedQP
from ..driver.small import Checked, Family
from ..linalg.stacked import semidefinite_members
from ..methods.interior_point.batch import interior_point_batch
from ..model.ledger import Ledger
from ..model.options import Options
from ..model.types import Array, Vector
from ..transforms.batch_units import batch_units
from .members import Chunk


def solve_convex(backend: Backend, chunk: Chunk, options: Options, ledger: Ledger) -> tuple[Checked, Vec, Array]:
    """As `Family.solve`. A member that is not convex, or does not converge, has negative steps."""
    xp, (count, n), size = backend.xp, chunk.g.shape, chunk.lower.shape[1]
    family = Family(backend, chunk.H, chunk.A, reused=False)
    terms = family.terms(*chunk[2:5])
    units, objective = batch_units(backend, chunk.H, chunk.g, chunk.A)
    columns = units[:, :n]
    H = chunk.H * columns[:, None, :] * columns[:, :, None] / objective[:, :, None]
    A = chunk.A * columns[:, None, :] / units[:, n:, None]
    scaled = Terms(terms.row, terms.g * units / objective, terms.lower / units, terms.upper / units)
    tolerances = backend.full(1, options.tol_abs), backend.full(1, options.tol_rel)
    fixed = np.flatnonzero(backend.download(xp.any(chunk.lower[:, :n] == chunk.upper[:, :n], axis=0)))
    A, scaled, all_units = _fixed_as_rows(backend, fixed, A, scaled, units)
    qp = StackedQP(Stack(H), Stack(A), scaled, Goal(all_units, objective, *tolerances), backend, ledger)
    u, multipliers = backend.full(scaled.g.shape, 0.0), backend.full(scaled.g.shape, 0.0)
    steps = backend.full(count, -1.0)
    usable = semidefinite_members(backend, Stack(H)) & xp.all(chunk.lower <= chunk.upper, axis=1)
    (chosen,) = xp.nonzero(usable)
    for finished in interior_point_batch(qp.subset(chosen), options.max_iter) if chosen.shape[0] else ():
        places = xp.take(chosen, finished.members)
        backend.put(u, places, finished.u)
        backend.put(multipliers, places, finished.multipliers)
        backend.put(steps, places, backend.full(places.shape, finished.iterations))
    moved = multipliers[:, size:] @ backend.upload(np.eye(size)[fixed])
    multipliers = (multipliers[:, :size] + moved) * objective / units
    return family.check(terms, u[:, :n] * columns, multipliers, options, units, objective), multipliers, steps


def _fixed_as_rows(backend: Backend, fixed: Vector, A: Array, terms: Terms, units: Vec) -> tuple[Array, Terms, Vec]:
    """Members cannot each drop their own fixed variables, so those get an equality row where they are fixed."""
    if not fixed.size:
        return A, terms, units
    xp, n, places = backend.xp, A.shape[2], backend.upload(fixed)
    rows = xp.broadcast_to(backend.upload(np.eye(n)[fixed]), (A.shape[0], fixed.size, n))
    pinned = (terms.lower == terms.upper) & (terms.row == 0)

    def extended(old: Vec, new: Vec) -> Vec:
        return xp.concat([old, xp.take(new, places, axis=-1)], axis=-1)

    lower, upper = (
        extended(xp.where(pinned, none, bound), xp.where(pinned, bound, none))
        for bound, none in ((terms.lower, -xp.inf), (terms.upper, xp.inf))
    )
    terms = Terms(extended(terms.row, terms.row + 1), extended(terms.g, 0 * terms.g), lower, upper)
    return xp.concat([A, rows], axis=1), terms, extended(units, units)
