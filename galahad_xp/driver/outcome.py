"""Put a verdict into the user's terms: arrays of their kind, and a sentence."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING

import numpy as np

from ..model.optimality import activity, leaned_on
from ..model.problem import Problem
from ..model.result import SOLVED, Certificate, Result, Status
from ..model.types import Vector
from .verifier import Verdict, Verifier

if TYPE_CHECKING:
    from .run import Run

# A message names at most this many terms, and none with less than this share of the largest weight.
_MOST_NAMED, _MINOR = 6, 1e-6

# The primal indicator takes a term this near a bound, in natural units, to be active. Tapia's takes
# one whose distance fell to this share of itself in the last step.
_NEAR, _CLOSING = 1e-6, 0.5

_ADVICE = {
    Status.INACCURATE: "No further progress could be made. Try a looser tolerance or another method",
    Status.ITERATION_LIMIT: "The iteration limit was reached. Raise max_iter",
    Status.TIME_LIMIT: "The time limit was reached. Raise time_limit",
    Status.INTERRUPTED: "The solve was interrupted. Run it again to finish",
}


def conclude(problem: Problem, run: Run) -> Result:
    (status, verdict), monitor = run.finish(), run.monitor
    n, convert, verifier = problem.n, problem._origin.convert, run.verifier
    # Adding 0 turns -0.0 into 0.0.
    x, multipliers, assessment = verdict.point.x + 0.0, verdict.point.multipliers + 0.0, verdict.assessment
    sides = _sides(run, verdict)
    certificate, message = _explain(problem, status, verdict, verifier, run.remark)
    monitor.say(f"{status}: {message}")
    monitor.ledger.seconds["total"] = time.perf_counter() - monitor.started
    return Result(
        x=convert(x),
        c=convert(assessment.values[n:]),
        y=convert(multipliers[n:]),
        z=convert(multipliers[:n]),
        x_stat=convert(sides[:n]),
        c_stat=convert(sides[n:]),
        obj=-assessment.objective if problem.maximize else assessment.objective,
        status=status,
        message=message,
        method=run.method,
        iterations=monitor.iterations,
        residuals=assessment.residuals,
        certificate=certificate,
        timings=monitor.ledger.seconds,
    )


def _sides(run: Run, verdict: Verdict) -> Vector:
    qp, units, options, values = run.verifier.qp, run.verifier.units, run.options, verdict.assessment.values
    multipliers, tolerance = verdict.point.multipliers, options.tuning.indicator_tolerance
    reach = None
    if options.indicator == "primal":
        reach = [_NEAR * units.terms if tolerance is None else tolerance] * 2
    elif options.indicator == "tapia" and (before := run.previous_values()) is not None:
        share = _CLOSING if tolerance is None else tolerance
        reach = [np.nan_to_num(share * distance, posinf=0) for distance in (before - qp.lower, qp.upper - before)]
    elif options.indicator == "primal_dual" and tolerance is not None:
        reach = [tolerance * multipliers, -tolerance * multipliers]
    return activity(qp, values, multipliers, units, reach)


def _explain(
    problem: Problem, status: Status, verdict: Verdict, verifier: Verifier, remark: str
) -> tuple[Certificate | None, str]:
    n, convert, qp, proof = problem.n, problem._origin.convert, verifier.qp, verdict.proof
    if status is Status.OPTIMAL:
        return None, SOLVED
    if status is Status.LOCALLY_OPTIMAL:
        return None, "The first- and weak second-order conditions hold. H is not convex, so a better point may exist."
    if status in _ADVICE:
        relative = verdict.assessment.residuals.relative
        return None, remark or f"{_ADVICE[status]}. The best point found has a relative residual of {relative:.1e}."
    if proof is None:
        k = int(np.argmax(qp.lower > qp.upper))
        message = f"The lower bound of {problem._label(k)}, {qp.lower[k]:g}, is above its upper bound, {qp.upper[k]:g}."
        return Certificate(crossed=("x", k) if k < n else ("c", k - n)), message
    if status is Status.UNBOUNDED:
        moving = _listed([problem._label(k) for k in _heaviest(proof / verifier.units.terms[:n])])
        message = remark or f"The objective improves without limit along a feasible ray that moves {moving}."
        return Certificate(x=convert(verdict.point.x), ray=convert(proof)), message
    bounds = leaned_on(qp, proof)[0]
    conflict = [
        f"{problem._label(k)} {'=' if qp.lower[k] == qp.upper[k] else '>=' if proof[k] > 0 else '<='} {bounds[k]:g}"
        for k in _heaviest(proof * verifier.units.terms)
    ]
    message = f"No point meets all of: {_listed(conflict)}. solve_l1 finds the point of least violation."
    message = f"{remark}: {_listed(conflict)}." if remark else message
    return Certificate(y=convert(proof[n:]), z=convert(proof[:n])), message


def _heaviest(weights: Vector) -> list[int]:
    sizes = np.abs(weights)
    return np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > _MINOR * sizes.max())].tolist()


def _listed(names: list[str]) -> str:
    rest = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {rest} more" if rest > 0 else "")
