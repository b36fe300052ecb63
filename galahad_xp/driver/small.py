"""Solve and verify small dense problems, many at once, without leaving the device."""

from __future__ import annotations

import operator
import time
from typing import NamedTuple

import numpy as np

from ..backends.base import Backend, plain_products
from ..backends.device_qp import Goal, Terms
from ..backends.fusion import Scalar, Vec, fused, indicator, peak, total
from ..backends.host.threads import blas_threads
from ..backends.stacks import Stack
from ..backends.twins.backend import PlainHostBackend
from ..backends.twins.dual_active_set import MOST_TERMS, NOT_DEFINITE, DenseBatch
from ..methods.report import GAP_NOISE, estimate
from ..model.optimality import ON_BOUND
from ..model.options import Options
from ..model.problem import Problem
from ..model.result import SOLVED, Residuals, Result, Status
from ..model.types import Array, Namespace

DENSE_METHOD = "dual_active_set"
# Past this many variables, the kernel's cubic cost loses to a factorisation that uses BLAS or sparsity.
_MOST_VARIABLES = 256
# Up to this n + m, the kernel's plain twin takes less time than loading Numba and the kernel.
_MOST_UNCOMPILED_TERMS = 256
# These sums are taken in another order than the single verifier's, so they must pass with room to spare.
_ROOM = 0.5
_HARMLESS = ("tol_abs", "tol_rel", "device", "threads", "seed", "tuning", "start")
_choices = operator.attrgetter(*(name for name in vars(Options()) if name not in _HARMLESS))
_PLAIN = _choices(Options())


class Checked(NamedTuple):
    """What the user's own data say of each member's point."""

    values: Vec
    sides: Vec
    passes: Scalar
    objective: Scalar  # without the constant
    primal: Scalar
    dual: Scalar
    gap: Scalar
    relative: Scalar


@fused
def _check(
    xp: Namespace,
    terms: Terms,
    units: Vec,
    objective: Scalar,
    absolute: float,
    relative: float,
    u: Vec,
    multipliers: Vec,
    direct: Vec,
    adjoint: Vec,
) -> Checked:
    """The verifier's test. `units` need only balance H and A; the size of the solution is taken from the point."""
    row = terms.row > 0
    value, Hx = xp.where(row, direct, u), xp.where(row, 0.0, direct)
    size = peak(xp, xp.abs(value) / units)
    size = xp.where(size > 0, size, 1.0)
    units, objective = units * size, objective * size * size
    pull, per_unit = units / objective, 1 / units
    scaled = Terms(terms.row, terms.g * pull, terms.lower * per_unit, terms.upper * per_unit)
    point = u * per_unit, multipliers * pull, xp.where(row, direct * per_unit, direct * pull), -adjoint * pull
    found, allowed_gap = estimate(xp, scaled, Goal(units, objective, absolute, relative), *point)

    bound = xp.where(multipliers > 0, terms.lower, terms.upper)
    quadratic, linear = xp.abs(total(xp, value * Hx)), xp.abs(total(xp, value * terms.g))
    gap_terms = xp.maximum(
        xp.maximum(quadratic, linear), xp.abs(total(xp, xp.where(xp.isfinite(bound), bound, 0.0) * multipliers))
    )
    forces = xp.maximum(
        xp.maximum(xp.abs(Hx), xp.abs(terms.g)), xp.maximum(xp.abs(adjoint), (1 - terms.row) * xp.abs(multipliers))
    )
    shares = (
        found.primal / (1 + peak(xp, xp.abs(value))),
        found.dual / (1 + peak(xp, forces)),
        found.gap / (1 + gap_terms),
    )
    crossed = peak(xp, terms.lower - terms.upper) > 0
    passes = (found.error <= _ROOM) & (allowed_gap * objective >= GAP_NOISE * gap_terms) & ~crossed

    reach, exact = multipliers * pull * units, ON_BOUND * (units + xp.abs(value))
    at_lower = value - terms.lower <= xp.maximum(reach, exact)
    sides = xp.where(at_lower, -1.0, indicator(xp, terms.upper - value <= xp.maximum(-reach, exact), value))
    sides = xp.where((terms.lower == terms.upper) & (multipliers < 0), 1.0, sides)
    return Checked(
        value + 0.0, sides, indicator(xp, passes, size), *found[1:], xp.maximum(xp.maximum(*shares[:2]), shares[2])
    )


def fits(n: int, m: int) -> bool:
    return n <= _MOST_VARIABLES and n + m <= MOST_TERMS


def is_plain(options: Options) -> bool:
    """Whether the options ask for nothing that only a stepwise method can do."""
    return options.start is None and options.scale is True and _choices(options) == _PLAIN


class Family:
    """Members with these matrices, (members or 1, rows, n). What depends on them alone is done once."""

    def __init__(self, backend: Backend, H: Array, A: Array, *, reused: bool) -> None:
        xp, (m, self.n) = backend.xp, A.shape[1:]
        self.backend, self.H, self.A = backend, Stack(H), Stack(A)
        self._products = plain_products(xp, self.H, self.A)
        self.row = backend.upload(np.repeat([0.0, 1.0], [self.n, m]))
        diagonal = xp.linalg.diagonal(H)
        columns = 1 / xp.sqrt(xp.where(diagonal > 0, diagonal, 1.0))
        rows = xp.sqrt(xp.sum((A * columns[:, None, :]) ** 2, axis=-1))
        self._units = xp.concat(
            [xp.broadcast_to(columns, (rows.shape[0], self.n)), xp.where(rows > 0, rows, 1.0)], axis=-1
        )
        self._one, self._gram, self.may_be_definite = backend.full(1, 1.0), None, True
        if reused and H.shape[0] == A.shape[0] == 1:
            self._gram = backend.gram_of_terms(H[0, ...], A[0, ...])
            self.may_be_definite = self._gram is not None

    def terms(self, g: Array, lower: Vec, upper: Vec) -> Terms:
        return Terms(
            self.row,
            self.backend.xp.concat([g, self.backend.xp.zeros_like(lower[..., self.n :])], axis=-1),
            lower,
            upper,
        )

    def solve(self, g: Array, lower: Vec, upper: Vec, options: Options) -> tuple[Checked, Vec, Array]:
        """The dense kernel's points as checked, their multipliers, and their steps, which are negative if it failed."""
        x, multipliers, steps = self.backend.dense_active_set(
            DenseBatch(self.H.array, self.A.array, self._gram, g, lower, upper)
        )
        return (
            self.check(self.terms(g, lower, upper), x, multipliers, options, self._units, self._one),
            multipliers,
            steps,
        )

    def solve_single(self, g: Array, lower: Vec, upper: Vec, options: Options) -> tuple[Checked, Vec, Array]:
        """As `solve`, with no batch axis, which spares a single problem some overhead."""
        batch = DenseBatch(self.H.array, self.A.array, self._gram, g[None, :], lower[None, :], upper[None, :])
        x, multipliers, steps = self.backend.dense_active_set(batch)
        point = x[0, :], multipliers[0, :]
        return self.check(self.terms(g, lower, upper), *point, options, self._units[0, :], self._one), point[1], steps

    def check(
        self, terms: Terms, x: Array, multipliers: Vec, options: Options, units: Vec, objective: Scalar
    ) -> Checked:
        xp, n = self.backend.xp, self.n
        inside = xp.minimum(xp.maximum(x, terms.lower[..., :n]), terms.upper[..., :n])
        u = xp.concat([inside, -multipliers[..., n:]], axis=-1)
        return _check(
            self.backend,
            terms,
            units,
            objective,
            options.tol_abs,
            float(options.tol_rel),
            u,
            multipliers,
            *self._products(u),
        )


def family_of(problem: Problem, backend: Backend, *, reused: bool) -> Family | None:
    """None if the problem is too large, or its H plainly not definite."""
    H = -problem._H if problem.maximize else problem._H
    if not (fits(problem.n, problem.m) and (H.diagonal() > 0).all()):
        return None
    H, A = (backend.dense(matrix)[None, ...] for matrix in (H, problem._A))
    family = Family(backend, H, A, reused=reused)
    return family if family.may_be_definite else None


def solve_one(family: Family, problem: Problem, options: Options) -> Result | None:
    """None if the kernel's answer does not pass; the general path then has the problem."""
    backend, n, sign = family.backend, problem.n, -1.0 if problem.maximize else 1.0
    vectors = sign * problem.g, np.concatenate([problem.x_l, problem.c_l]), np.concatenate([problem.x_u, problem.c_u])
    g, lower, upper = map(backend.upload, vectors)
    checked, multipliers, steps = family.solve_single(g, lower, upper, options)
    steps = backend.download(steps).item()
    family.may_be_definite = steps != NOT_DEFINITE
    passes, objective, *residuals = backend.read(*checked[2:])
    if steps < 0 or not passes:
        return None
    values, sides, multipliers = map(backend.download, (checked.values, checked.sides, multipliers))
    sides, convert = sides.astype(np.int32), problem._origin.convert
    x, c, y, z, x_stat, c_stat = map(
        convert, (values[:n], values[n:], multipliers[n:], multipliers[:n], sides[:n], sides[n:])
    )
    timings = dict.fromkeys(("setup", "analyse", "factorize", "solve", "total"), 0.0)
    outcome = sign * objective + problem.f, Status.OPTIMAL, SOLVED, DENSE_METHOD, steps
    return Result(x, c, y, z, x_stat, c_stat, *outcome, Residuals(*residuals), None, timings)


def solve_uncompiled(problem: Problem, options: Options) -> Result | None:
    """`solve_one` without Numba, for a process that solves nothing else. None if that does not apply or pass."""
    if options.device not in (None, "cpu") or not is_plain(options) or problem.n + problem.m > _MOST_UNCOMPILED_TERMS:
        return None
    started = time.perf_counter()
    with blas_threads(options.threads), np.errstate(all="ignore"):
        family = family_of(problem, PlainHostBackend(), reused=False)
        result = solve_one(family, problem, options) if family else None
    if result is not None:
        result.timings.update(dict.fromkeys(("solve", "total"), time.perf_counter() - started))
    return result
