"""GALAHAD's `qp`: choose a solver, with scaling and presolve around it."""

from __future__ import annotations

from ..model.options import SCALINGS
from ..model.problem import Problem
from .failure import Code, Failure
from .information import fill_times, residual_entries
from .solving import Outcome
from .tables import QP_SOLVERS, Table, fresh
from .watch import say

_FIRST_SOLVER_CODE = -63
# These describe the problem or the front end; any other failure is reported as the solver's.
_OWN_CODES = (Code.SUCCESS, Code.CROSSED_BOUNDS, Code.UNBOUNDED, Code.SCALING, Code.PRESOLVE)


def choose(options: Table) -> tuple[str, Table, Table]:
    """The solver, its options, and the native ones that the front end adds."""
    solver = options["quadratic_programming_solver"].strip().lower()
    if solver not in QP_SOLVERS:
        raise Failure(
            Code.UNKNOWN_SOLVER, f"quadratic_programming_solver is {solver!r}; use one of {', '.join(QP_SOLVERS)}"
        )
    if abs(options["scale"]) > SCALINGS:
        raise Failure(Code.SCALING, f"scale is {options['scale']}; the strategies are 0 and ±1 to ±{SCALINGS}")
    inner = dict(options[f"{solver}_options"])
    defaults = fresh(f"{solver}_options")
    shared = "maxit", "prefix", "out", "error", "infinity"
    inner |= {key: options[key] for key in shared if inner[key] == defaults[key]}
    say(options, f"qp: solver {solver}, scaling {options['scale']}, presolve {'on' if options['presolve'] else 'off'}")
    return solver, inner, {"scale": options["scale"], "presolve": options["presolve"]}


def _what_was_done(options: Table, problem: Problem, outcome: Outcome) -> dict[str, Table]:
    done: dict[str, Table] = {"scale": {}, "presolve": {}}
    if outcome.watch.ledger.transformed is None:
        return done
    kept, units = outcome.watch.ledger.transformed
    if options["scale"] and units.terms.size:
        extremes = {"least_factor": float(units.terms.min()), "largest_factor": float(units.terms.max())}
        done["scale"] = {"strategy": options["scale"], **extremes}
    if options["presolve"]:
        variables, rows = problem.n - int((kept < problem.n).sum()), problem.m - int((kept >= problem.n).sum())
        message = f"{variables} of {problem.n} variables and {rows} of {problem.m} rows were removed"
        done["presolve"] = {"variables_removed": variables, "rows_removed": rows, "message": message}
        done["presolve"]["nbr_transforms"] = variables + rows
    return done


def describe(options: Table, solver: str, problem: Problem, inner: Table, outcome: Outcome) -> Table:
    inform = fresh("qp_inform") | {f"{solver}_inform": inner, "obj": inner["obj"]}
    if outcome.code in _OWN_CODES:
        inform["status"] = int(outcome.code)
    else:
        inform["status"] = _FIRST_SOLVER_CODE - QP_SOLVERS.index(solver)
    done = _what_was_done(options, problem, outcome)
    for phase, code in (("scale", Code.SCALING), ("presolve", Code.PRESOLVE)):
        inform[f"{phase}_inform"]["status"] = -1 if outcome.code is code else 0
        inform[f"{phase}_inform"] |= done[phase]
        seconds = outcome.watch.ledger.seconds.get(phase, 0.0)
        say(options | options[f"{phase}_options"], f"qp: {phase} took {seconds:.3g} s")
    if outcome.result:
        inform |= residual_entries(outcome.result.residuals)
    times = inform["time"]
    fill_times(times, outcome)
    for clock in ("", "clock_"):
        times[f"{clock}solve"] = times[f"{clock}total"] - times[f"{clock}scale"] - times[f"{clock}presolve"]
    say(options, f"qp: status {inform['status']}, objective {inform['obj']:.8e}")
    return inform
