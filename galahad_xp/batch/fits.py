"""Solve a least-squares problem for each of its right-hand sides. They share one form, and its set-up."""

from __future__ import annotations

import copy
import dataclasses
import math
import time

import numpy as np

from ..backends import select_backend
from ..backends.base import Backend
from ..backends.host.threads import blas_threads
from ..driver.carryover import Carryover
from ..driver.monitor import Monitor
from ..driver.result import Outcome, build_result
from ..driver.run import run
from ..driver.starts import given_start
from ..model.arrays import HOST, Origin, is_float32
from ..model.fit import Fit
from ..model.labels import aligned, names_in
from ..model.options import Options
from ..model.problem import Problem
from ..model.result import Result, Status
from ..model.types import Data
from ..transforms.fit_forms import form_of, suits_products
from ..verify.fit import FitJudge
from .answers import Answers
from .local import home_of
from .result import BatchResult

_ARGUMENTS = ("R", "s", "weights", "ridge", "g", "A", "c_l", "c_u", "x_l", "x_u", "start")


def solve_fits(objective: tuple[Data, ...], constraints: tuple[Data, ...], options: Options) -> Result | BatchResult:
    """`objective` is R, s, the weights, the ridge and g, and `constraints` are the arguments of a `Problem`."""
    monitor, origin = Monitor(options), Origin.of(*objective, *constraints)
    given, labels = aligned(dict(zip(_ARGUMENTS, (*objective, *constraints, options.start), strict=True)))
    R, s, weights, ridge, g, A, c_l, c_u, x_l, x_u, start = given.values()
    fit = Fit.of(R, s, weights, ridge, g, origin)
    options = dataclasses.replace(options, start=start)
    problem = Problem(None, fit.g, A, c_l, c_u, x_l, x_u, variable_names=names_in(labels.get("variables")))
    problem._origin = origin
    options = problem._suited(options.for_float32_data() if is_float32(R) or is_float32(s) else options)
    backend = select_backend(options.device, origin)
    with backend.activated(), blas_threads(options.threads, sum(fit.R.shape)), np.errstate(all="ignore"):
        fits = Fits(fit, problem, options, backend)
        return fits.solve_all(monitor.deadline) if fit.is_batch else fits.solve(0, problem, monitor, None)


def _for_products(options: Options) -> Options:
    if options.method in ("auto", "first_order"):
        options = dataclasses.replace(options, method="first_order", polish=options.wants_exact)
    return options.for_an_operator()


class Fits:
    def __init__(self, fit: Fit, problem: Problem, options: Options, backend: Backend) -> None:
        self._constraints = problem._minimization()
        is_left_open = options.method in ("auto", "first_order") and options.has_the_usual_setup
        by_products = fit.is_operator or (
            is_left_open and not problem.m and backend.gpu is None and suits_products(fit)
        )
        self._fit, self._problem, self._backend = fit, problem, backend
        self._options = _for_products(options) if by_products else options
        self._form = form_of(fit, self._constraints, backend, by_products=by_products)
        self._sizes = None if fit.is_operator else abs(fit.R)
        self._start = given_start(options.start, problem)

    def solve(self, k: int, problem: Problem, monitor: Monitor, carryover: Carryover | None) -> Result:
        """`problem` gives the answer its kind of array."""
        result = build_result(problem, self.outcome(k, monitor, carryover))
        monitor.end(result)
        return result

    def outcome(self, k: int, monitor: Monitor, carryover: Carryover | None = None) -> Outcome:
        options = self._options
        if self._start:
            options = dataclasses.replace(options, start=self._form.start(k, self._start))
        judge = FitJudge(self._fit, self._fit.s[k], self._constraints, self._sizes)
        outcome = run(self._form.member(k), options, self._backend, monitor, judge=judge, carryover=carryover)
        return self._in_users_terms(outcome, judge)

    def _in_users_terms(self, outcome: Outcome, judge: FitJudge) -> Outcome:
        solved, proof, (n, m) = outcome.given, outcome.verdict.proof, (self._problem.n, self._problem.m)
        terms = np.r_[:n, solved.n : solved.n + m]
        if proof is not None:
            proof = proof[:n] if outcome.status is Status.UNBOUNDED else proof[terms]
        given = copy.copy(solved)
        given.host, given.natural = self._constraints, solved.natural._replace(terms=solved.natural.terms[terms])
        verdict = judge.measured(solved, outcome.verdict.point)._replace(proof=proof)
        return outcome._replace(verdict=verdict, sides=outcome.sides[terms], given=given)

    def solve_all(self, deadline: float) -> BatchResult:
        problem, origin, carryover = copy.copy(self._problem), self._problem._origin, Carryover()
        problem._origin = HOST
        answers = Answers(len(self._fit.s), problem.n, problem.m, home_of(origin, self._backend))
        for k in range(len(self._fit.s)):
            left = None if deadline == math.inf else max(deadline - time.perf_counter(), 0.0)
            result = self.solve(k, problem, Monitor(dataclasses.replace(self._options, time_limit=left)), carryover)
            answers.keep_result(k, result)
            is_stopped_by_hand = result.status is Status.INTERRUPTED and not self._options.just_feasible
            if result.status is Status.TIME_LIMIT or is_stopped_by_hand:
                answers.abandon_the_rest(result.status)
                break
        return answers.result(origin)
