"""A problem whose rows of one variable have been folded into its bounds, and the way back for its result."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from .._native import kernels
from ..model.arrays import HOST
from ..model.options import Options
from ..model.problem import Problem
from ..model.result import Certificate, Result
from ..transforms.bound_rows import BoundRows, Bounds, may_have_bound_rows
from .carryover import Carryover
from .starts import given_start


class _FoldedProblem(Problem):
    """Its messages name the user's rows."""

    _name_limit: Callable[[int, float], str]

    def _limit(self, term: int, sign: float) -> str:
        return self._name_limit(term, sign)


class Folded:
    def __init__(self, given: Problem, options: Options, rows: BoundRows, bounds: Bounds) -> None:
        self._given, self._rows, self._bounds = given, rows, bounds
        self.problem = problem = object.__new__(_FoldedProblem)
        vars(problem).update(vars(given), _A=rows.others, _origin=HOST, row_names=None)
        problem.c_l, problem.c_u, problem.x_l, problem.x_u = bounds.c_l[0], bounds.c_u[0], bounds.x_l[0], bounds.x_u[0]
        problem._name_limit = lambda term, sign: given._limit(*rows.origin_of(bounds, term, sign))
        self.options = options
        if isinstance(start := options.start, Result):
            given_start(start, given)  # refuses a malformed one
            duals = rows.reduced(start.y, start.z, start.x_stat, start.c_stat)
            self.options = dataclasses.replace(options, start=dataclasses.replace(start, **duals))

    @classmethod
    def of(cls, problem: Problem, options: Options, carryover: Carryover | None) -> Folded | None:
        """None if it would not pay, or if bounds would cross: rows may do that within the tolerance."""
        if not may_have_bound_rows(problem, options):
            return None
        rows = carryover.bound_rows(problem._A, options) if carryover else BoundRows.of(problem._A, options)
        bounds = rows.bounds(problem.c_l, problem.c_u, problem.x_l, problem.x_u) if rows else None
        if rows is None or bounds is None:
            return None
        if kernels.any_above(bounds.x_l, bounds.x_u) or kernels.any_above(problem.c_l, problem.c_u):
            return None
        return cls(problem, options, rows, bounds)

    def restored(self, result: Result) -> Result:
        given, join = self._given, kernels.joined
        stacked = join(result.x, result.c), join(result.z, result.y), np.concatenate([result.x_stat, result.c_stat])
        parts = kernels.unstacked(given.n, *self._rows.restored(self._bounds, *stacked))
        fields = vars(result)  # it is ours alone, and a frozen class's constructor is slow
        if violation := self._rows.violation(parts[1], given.c_l, given.c_u):
            found = result.residuals
            primal, relative = max(found.primal, float(violation[0])), max(found.relative, float(violation[1]))
            fields["residuals"] = found._replace(primal=primal, relative=relative)
        fields.update(zip(("x", "c", "z", "y", "x_stat", "c_stat"), map(given._origin.convert, parts), strict=True))
        if result.certificate:
            fields["certificate"] = self._restored_proof(result.certificate)
        return result

    def _restored_proof(self, proof: Certificate) -> Certificate:
        n, convert = self._given.n, self._given._origin.convert
        if proof.y is None or proof.z is None:
            x, ray = (None if part is None else convert(part) for part in (proof.x, proof.ray))
            return Certificate(x=x, ray=ray)
        weights = kernels.joined(proof.z, proof.y)
        nothing = np.zeros(weights.size)
        _, (weights,), _ = self._rows.restored(self._bounds, nothing, weights, nothing)
        return Certificate(y=convert(weights[n:]), z=convert(weights[:n]))
