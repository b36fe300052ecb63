"""GALAHAD's `qp`: choose a solver, with scaling and presolve around it."""

from __future__ import annotations

from typing import Any

from .failure import Code, Failure
from .information import fill_times
from .solving import Outcome
from .tables import QP_SOLVERS, Table, fresh
from .watch import say

_SCALINGS = 7
_FIRST_SOLVER_CODE = -63
# These describe the problem or the front end; any other failure is reported as the solver's.
_OWN_CODES = (Code.SUCCESS, Code.CROSSED_BOUNDS, Code.UNBOUNDED, Code.SCALING, Code.PRESOLVE)


def choose(options: Table) -> tuple[str, Table, dict[str, Any]]:
    """The solver, its options, and the native ones that the front end adds."""
    solver = options["quadratic_programming_solver"].strip().lower()
    if solver not in QP_SOLVERS:
        raise Failure(
            Code.UNKNOWN_SOLVER, f"quadratic_programming_solver is {solver!r}; use one of {', '.join(QP_SOLVERS)}"
        )
    if abs(options["scale"]) > _SCALINGS:
        raise Failure(Code.SCALING, f"scale is {options['scale']}; the strategies are 0 and ±1 to ±{_SCALINGS}")
    inner, defaults = dict(options[f"{solver}_options"]), fresh(f"{solver}_options")
    inner |= {key: options[key] for key in ("maxit", "prefix", "out", "error") if inner[key] == defaults[key]}
    say(options, f"qp: solver {solver}, scaling {options['scale']}, presolve {'on' if options['presolve'] else 'off'}")
    return solver, inner, {"scale": options["scale"], "presolve": options["presolve"]}


def describe(options: Table, solver: str, inner: Table, outcome: Outcome) -> Table:
    inform = fresh("qp_inform") | {f"{solver}_inform": inner, "obj": inner["obj"]}
    inform["status"] = (
        int(outcome.code) if outcome.code in _OWN_CODES else _FIRST_SOLVER_CODE - QP_SOLVERS.index(solver)
    )
    for phase, code in (("scale", Code.SCALING), ("presolve", Code.PRESOLVE)):
        inform[f"{phase}_inform"]["status"] = -int(outcome.code is code)
        seconds = outcome.watch.ledger.seconds.get(phase, 0.0)
        say(options | options[f"{phase}_options"], f"qp: {phase} took {seconds:.3g} s")
    if outcome.result:
        names = ("primal_infeasibility", "dual_infeasibility", "complementary_slackness")
        inform |= dict(zip(names, outcome.result.residuals, strict=False))
    times = inform["time"]
    fill_times(times, outcome)
    for clock in ("", "clock_"):
        times[f"{clock}solve"] = times[f"{clock}total"] - times[f"{clock}scale"] - times[f"{clock}presolve"]
    say(options, f"qp: status {inform['status']}, objective {inform['obj']:.8e}")
    return inform
