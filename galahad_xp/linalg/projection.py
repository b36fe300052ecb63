"""Project onto the null space of a working set, in the metric of a preconditioner M.

`free` is 1 on the variables outside the working set and on the rows inside it. The refinement and the update
of the residual follow Gould, Hribar and Nocedal (2001), as cited in `projected_cg`.
"""

from __future__ import annotations

from functools import cached_property
from typing import Generic, NamedTuple, TypeAlias, TypeVar

from ..backends.base import Products
from ..backends.device_qp import DeviceQP
from ..backends.fusion import Scalar, Vec, fused, peak
from ..backends.matrix import Matrix
from ..model.types import Namespace
from .preconditioners import approximation
from .reference import InertiaTest, Reference, choose_reference
from .schur_updates import SchurUpdates

# Added to M's diagonal, in natural units, so that flat directions have a finite length.
_SHIFT = 1e-6
_MOST_REFINEMENTS = 4
# A step may leave the null space by this share of its length, and miss its equations by this share of their size.
_DRIFT, _MISFIT = 1e-12, 1e-6
# Refinement that ends this many times short of that has failed.
_FAILED = 1e3


class Projected(NamedTuple):
    """`step` minimises r's + s'Ms/2 on the null space, and `change` moves the row multipliers to suit.

    `gradient` is r with that change made. It is the projected gradient on the free variables, and the
    multiplier on the others. Using it for r from then on keeps rounding errors out of the null space.
    """

    step: Vec
    change: Vec
    gradient: Vec


_Number = TypeVar("_Number")


class _Sizes(NamedTuple, Generic[_Number]):
    """Infinity norms: scalars on the device, or the floats read from them."""

    gradient: _Number  # of the projected gradient
    length: _Number  # of the step
    drift: _Number  # of the residual on the rows: how far the step leaves the null space
    misfit: _Number  # of the residual on the variables


Accuracy: TypeAlias = _Sizes[float]


@fused
def _unpack(
    xp: Namespace, row: Vec, free: Vec, diagonal: Vec, r: Vec, gaps: Vec, solution: Vec, direct: Vec, adjoint: Vec
) -> tuple[Projected, Vec, _Sizes[Scalar]]:
    step = free * (1 - row) * solution
    gradient = r + adjoint
    residual = free * (gaps - gradient - direct - diagonal * solution)
    sizes = _Sizes(
        gradient=peak(xp, xp.abs(free * gradient)),
        length=peak(xp, xp.abs(step)),
        drift=peak(xp, xp.abs(row * residual)),
        misfit=peak(xp, xp.abs((1 - row) * residual)),
    )
    return Projected(step, free * row * solution, gradient), residual, sizes


class _Model(NamedTuple):
    products: Products
    reference: Reference


class Projector:
    def __init__(self, qp: DeviceQP, *, strictly_convex: bool) -> None:
        self._qp, self._kind = qp, qp.options.preconditioner
        # A sparse indefinite H is seldom definite on the null space, and not worth its fill once modified.
        if self._kind == "auto" and not qp.convex and qp.H.is_sparse:
            self._kind = "diagonal"
        shift = 0.0 if strictly_convex else _SHIFT
        self._diagonal = shift * (1 - qp.terms.row)
        self._zero = qp.backend.full(qp.size, 0.0)
        self._updates = SchurUpdates(qp.backend, qp.size, qp.options.max_sc)
        self._refinements = 0

    def _model_of(self, M: Matrix) -> _Model:
        qp = self._qp
        with qp.ledger.timing("analyse"):
            products = qp.products if M is qp.H else qp.backend.saddle_products(M, qp.A)
            return _Model(products, choose_reference(M, qp))

    @cached_property
    def _exact(self) -> _Model:
        return self._model_of(self._qp.H)

    @cached_property
    def _definite(self) -> _Model:
        kind = "full" if self._kind == "auto" else self._kind
        return self._model_of(approximation(self._qp.H, kind, self._qp.options))

    @cached_property
    def _inertia(self) -> InertiaTest:
        return InertiaTest(self._qp.H, self._qp.A, self._qp.terms.row)

    def factorize(self, free: Vec, *, definite: bool = False) -> bool:
        """Begin a major iteration; False if the matrix is singular. `definite` keeps M so as terms leave."""
        qp, full = self._qp, self._kind in ("auto", "full")
        self.free = free
        self.exact = full and (qp.convex or (not definite and self._inertia.passes(self._diagonal, free)))
        self._model = self._exact if self.exact else self._definite
        with qp.ledger.timing("factorize"):
            solve = self._model.reference.factorize(self._diagonal, free)
        qp.ledger.counts["major"] += 1
        qp.ledger.counts["modified"] += full and not self.exact
        if solve is None:
            return False
        if self._kind == "auto" and self._model.reference.fill > qp.options.tuning.max_fill:
            self._kind = "band"
            vars(self).pop("_definite", None)
        self._updates.restart(solve, self._model.products, self._diagonal, free)
        return True

    @property
    def is_fresh(self) -> bool:
        return not self._updates.changed

    def toggle(self, term: int, joins: bool, free: Vec) -> bool:
        """Follow one change of the working set; False if that calls for a new factorisation."""
        self.free = free
        return self._updates.toggle(term, freed=joins == (term >= self._qp.n))

    def _unpacked(self, r: Vec, gaps: Vec, solution: Vec) -> tuple[Projected, Vec, _Sizes[Scalar]]:
        products = self._model.products(solution)
        return _unpack(self._qp.backend, self._qp.terms.row, self.free, self._diagonal, r, gaps, solution, *products)

    def project(self, r: Vec, negligible: float, gaps: Vec | None = None) -> tuple[Projected, Accuracy] | None:
        """Project r, refining as needed; None if that fails. The step moves each row in the set by its gap."""
        gaps = self._zero if gaps is None else gaps
        with self._qp.ledger.timing("solve"):
            solution = self._updates.solve(self.free * (gaps - r))
            for refinements in range(_MOST_REFINEMENTS + 1):
                self._refinements = refinements
                projected, residual, on_device = self._unpacked(r, gaps, solution)
                found = _Sizes(*self._qp.backend.read(*on_device))
                # At a vertex the step is all rounding, so its drift cannot be small beside it.
                has_no_gap = gaps is self._zero or max(found.length, found.drift) <= negligible
                settled = has_no_gap and max(found.gradient, found.misfit) <= negligible
                drift = _DRIFT * found.length
                misfit = max(_MISFIT * found.gradient, negligible)
                if settled or (found.drift <= drift and found.misfit <= misfit):
                    return projected, found
                solution = solution + self._updates.solve(residual)
        return (projected, found) if found.drift <= _FAILED * drift and found.misfit <= _FAILED * misfit else None

    def reproject(self, r: Vec) -> Projected:
        """Project r with as much refinement as the last `project` needed, and no wait for the device."""
        with self._qp.ledger.timing("solve"):
            solution = self._updates.solve(-self.free * r)
            for _ in range(self._refinements):
                _, residual, _ = self._unpacked(r, self._zero, solution)
                solution = solution + self._updates.solve(residual)
            projected, _, _ = self._unpacked(r, self._zero, solution)
            return projected
