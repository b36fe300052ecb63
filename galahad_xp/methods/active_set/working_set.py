"""The point, its working set, and the factors that follow them."""

from __future__ import annotations

import contextlib

from ...backends.device_qp import DeviceQP
from ...backends.fusion import Vec
from ...backends.host import rank
from ...linalg.errors import FactorizationError
from ...linalg.projection import Projector
from . import formulas
from .formulas import State

# The least pivot for a row to count as independent: at first, and after each failure in a row.
LEAST_PIVOTS = (1e-10, 1e-7, 1e-4, 1e-2, 2.0)
# A term is past its bound if it is so by more than this share of its size.
_REGION_TOLERANCE = 1e-12


class WorkingSet:
    def __init__(self, qp: DeviceQP, state: State, *, strictly_convex: bool) -> None:
        self.qp = qp
        self.state = state
        self.projector = Projector(qp, strictly_convex=strictly_convex)
        self.positions = qp.backend.positions(qp.size)
        self.ages = self.positions / qp.size  # later members are larger
        self._joined = 0
        self.noise = qp.backend.random(qp.size, qp.options.seed)

    def update(self, **changes: Vec) -> None:
        self.state = self.state._replace(**changes)

    def perturb(self, amount: float) -> None:
        """Widen the true bounds by about this share. `begin_major` must follow."""
        lower, upper = formulas.widen(self.qp.backend, self.qp.terms, self.state.side, self.noise, amount)
        self.update(lower=lower, upper=upper)

    def begin_major(self, *, definite: bool = False) -> None:
        """Factorise afresh, shedding rows if they have become dependent, and restore the point."""
        for least_pivot in (None, *LEAST_PIVOTS):
            if least_pivot:
                self._shed(least_pivot)
            with contextlib.suppress(FactorizationError):
                self.factorize(definite=definite)
                self.restore()
                return
        raise FactorizationError

    def factorize(self, *, definite: bool = False) -> None:
        free, count = formulas.free_unknowns(self.qp.backend, self.qp.terms, self.state.side)
        self.count = int(self.qp.backend.read(count)[0])
        if not self.projector.factorize(free, definite=definite):
            raise FactorizationError

    def _shed(self, least_pivot: float) -> None:
        """Drop the rows that depend on the others."""
        backend = self.qp.backend
        self.qp.ledger.counts["repairs"] += 1
        sides = rank.independent_sides(self.qp.host.A, backend.download(self.state.side), least_pivot)
        self.update(side=backend.upload(sides))

    def restore(self) -> None:
        """Put the working set back on its bounds, and see which regions the other terms are then in."""
        qp = self.qp
        backend = qp.backend
        self.update(u=formulas.snap_variables(backend, qp.terms, self.state))
        if qp.m:
            direct, _ = qp.products(self.state.u)
            gaps = formulas.row_gaps(backend, qp.terms, self.state, direct)
            projection = self.projector.project(backend.xp.zeros_like(gaps), 0.0, gaps)
            if projection is None:
                raise FactorizationError
            correction, _accuracy = projection
            self.update(u=self.state.u + correction.step)
        direct, _ = qp.products(self.state.u)
        self.update(region=formulas.regions(backend, qp.terms, self.state, direct, _REGION_TOLERANCE))

    def repair(self, failures: int) -> None:
        """Answer a projection that failed: first with fresh factors, then with fewer rows."""
        if failures > len(LEAST_PIVOTS):
            raise FactorizationError
        if self.projector.is_fresh:
            self._shed(LEAST_PIVOTS[failures - 1])
        self.begin_major()

    def join(self, breakpoint: int, rate: Vec) -> None:
        """Add the term that a breakpoint belongs to; `twins/search.py` gives their numbering."""
        term, far = divmod(breakpoint, 2)
        self.state = formulas.join(
            self.qp.backend, self.qp.terms, self.positions, self.state, rate, float(term), float(far)
        )
        self._joined += 1
        self.ages[term] = float(self._joined)
        self._follow(term, joins=True)

    def leave(self, term: int, region: float) -> None:
        # In place: no report holds these two.
        self.state.side[term] = 0.0
        self.state.region[term] = region
        self._follow(term, joins=False)

    def _follow(self, term: int, *, joins: bool) -> None:
        """Update the factors for one change, or factorise afresh if they can take no more."""
        if self.qp.ledger.trace:
            self.qp.ledger.trace("joins" if joins else "leaves", term)
        self.count += 1 if joins else -1
        free, _ = formulas.free_unknowns(self.qp.backend, self.qp.terms, self.state.side)
        updated = self.projector.toggle(term, joins, free)
        if not updated:
            self.begin_major()
