"""The plan of a quadratic program: its steps, each chosen in the light of those before."""

from __future__ import annotations

import dataclasses
import operator
from collections.abc import Iterator

from ..backends.device_qp import Start
from ..methods import dual_active_set, dual_projection
from ..methods.report import Report, Reports, has_cancelled
from ..model.options import Options
from ..model.result import Result, Status
from ..transforms.auxiliary import origin
from ..transforms.chain import Chain
from ..verify.verdict import measured
from . import choice
from .carryover import Carryover
from .diagnosis import Diagnosis
from .direct import FREE_OPTIONS, Tried
from .findings import Findings
from .host_kernel import kernel_for
from .kept_face import on_the_kept_face
from .prepared import as_given, as_judged_in, for_the_kernel, prepare, renewed
from .saddles import leave_saddles
from .starts import seeded_start
from .steps import Prepared, Request, Step, method_step, offer
from .trial import first_order_trial, is_worth_a_trial

# A point this good shows that the problem has a solution.
_SOLVABLE = Options(tol_rel=1e-9)
# Once an answer meets the tolerance, another method gets this many iterations to find a more exact one.
_MOST_FOR_EXACTNESS = 150
# The dense kernel honours these options. Any other that is set asks for something that it cannot do.
_KERNEL_OPTIONS = FREE_OPTIONS | {"tuning", "scale", "max_iter", "time_limit", "verbose", "callback"}
_other_options = operator.attrgetter(*(name for name in vars(Options()) if name not in _KERNEL_OPTIONS))
_DEFAULTS = _other_options(Options())


def plan_for_qp(request: Request, findings: Findings, tried: Tried | None = None) -> Iterator[Step]:
    """`tried` is given if the first step has been taken."""
    qp, options = request.qp, request.context.options
    if qp.has_crossed_bounds():
        if request.carryover:
            request.carryover.keeper = None  # the direct way has tried it, and a watched solve must go on alike
        yield offer(as_given(request).given, request.first_point(), findings.method)
        return
    yield from _first_step(request, tried)
    if findings.is_final(options):
        return

    request.context.ledger.check_time()
    prepared = prepare(request, may_presolve=True)
    if prepared.is_presolved:
        yield from _on(prepared, request, findings, hasty=not options.presolve)
        if findings.settled:
            return
        # On ill-conditioned rows, presolve can magnify rounding beyond repair.
        prepared = prepare(request, dataclasses.replace(options, presolve=False), prepared.given.natural)
        if _nearly_solved(prepared, findings) and options.may_polish and options.method != "first_order":
            yield method_step("polish", prepared, findings.resumption(), credit=findings.method)
    if not findings.is_final(options):
        yield from _on(prepared, request, findings)


def _on(prepared: Prepared, request: Request, findings: Findings, *, hasty: bool = False) -> Iterator[Step]:
    """The steps for one set-up. If `hasty`, they end as soon as an interior-point answer has been refused."""
    qp, options = request.qp, request.context.options
    if hasty and not prepared.device.convex:
        return
    diagnosis = Diagnosis(prepared, findings)
    yield from _what_the_setup_shows(request, diagnosis, findings)
    if not findings.is_final(options) and prepared.device.n:
        yield from _from_an_earlier_answer(request, prepared, findings)
    if not findings.is_final(options) and prepared.device.n:
        warm = request.carryover.last if request.carryover and prepared.device.convex else None
        yield from _methods(request, request.start or warm, diagnosis, findings, hasty=hasty)

    further_starts = range(1, options.starts) if not prepared.device.convex else ()
    for number in further_starts:
        if findings.best is None or findings.has_no_solution:
            break
        if request.carryover:
            request.carryover.recall_analyses()
        start = seeded_start(qp, prepared.given.natural, findings.best.point.x, options.seed, number)
        yield from _methods(request, start, diagnosis, findings)
    yield from diagnosis.narrow_the_conflict()


def _until_refused(reports: Reports) -> Reports:
    for report in reports:
        yield report
        if isinstance(report, Report) and report.converged:
            return


def _the_kept_face(request: Request, carryover: Carryover) -> Iterator[Step]:
    with request.context.ledger.timing("solve"):
        proof = on_the_kept_face(request.qp, request.context.options, carryover)
    if proof and carryover.setup:
        given = renewed(carryover.setup.given, request.qp, request.context)
        report = Report(proof.values[: given.n], proof.multipliers, converged=True)
        prepared, method = Prepared(given, given, Chain(request.qp)), "primal_dual_active_set"
        yield Step(iter([report]), prepared, method, method)


def _first_step(request: Request, tried: Tried | None) -> Iterator[Step]:
    """With no set-up: a small problem that may be convex goes to the dense kernel, and another to any kept face."""
    qp, context, start, carryover = request
    options = context.options
    if options.method not in ("auto", "dual_active_set") or not _leaves_room_for_the_kernel(options):
        return
    if context.backend.device != "cpu":
        if dual_active_set.fits(qp.n, qp.m) and (prepared := for_the_kernel(request)):
            yield method_step("dual_active_set", prepared, start or (carryover.last if carryover else None))
        return
    if tried is None:
        context.ledger.check_time()
        with context.ledger.timing("solve"):
            kernel = kernel_for(qp, options, carryover) if dual_active_set.fits_the_host(qp.n, qp.m) else None
            tried = Tried(kernel.solve(qp, options, start and start.sides) if kernel else None)
        if not kernel and carryover and carryover.keeps_a_face_for(options):
            yield from _the_kept_face(request, carryover)
    if tried.offer:
        x, multipliers, steps, _, natural = tried.offer
        upload = context.backend.upload
        prepared = as_judged_in(natural, request) if natural else for_the_kernel(request)
        if prepared:
            reports = dual_active_set.reports_on(upload(x), upload(multipliers), steps, options.max_iter)
            yield Step(reports, prepared, "dual_active_set", "dual_active_set")


def _leaves_room_for_the_kernel(options: Options) -> bool:
    """The kernel can start from a result's working set, but not from a point."""
    has_no_point = options.start is None or isinstance(options.start, Result)
    return has_no_point and options.scale is True and _other_options(options) == _DEFAULTS


def asks_for_nothing_special(options: Options) -> bool:
    """Whether the options leave the way to the answer open, but for the method's name."""
    return options.start is None and _leaves_room_for_the_kernel(options)


def _what_the_setup_shows(request: Request, diagnosis: Diagnosis, findings: Findings) -> Iterator[Step]:
    prepared = diagnosis.prepared
    if prepared.farkas is not None:
        yield offer(prepared.given, request.first_point(), findings.method, farkas=prepared.farkas)
    if prepared.ray is not None and not findings.settled:
        yield from diagnosis.steps(findings.method, prepared.ray)
    if not prepared.device.n and not findings.settled:
        yield offer(prepared.given, prepared.chain.restore(origin(prepared.device.host)), findings.method)


def _from_an_earlier_answer(request: Request, prepared: Prepared, findings: Findings) -> Iterator[Step]:
    """A few solves on its face and those near it, which are enough if little has changed."""
    carryover, device = request.carryover, prepared.device
    if choice.may_start_on_a_face(device):
        start = request.start or (carryover and carryover.warm_start())
        if start and start.sides is not None:
            if request.start:
                device.matrices.kept = None
            yield method_step("primal_dual_active_set", prepared, start)
            if carryover:
                carryover.warm_starts.note(paid=findings.settled)
    if not findings.is_final(device.options):
        device.matrices.kept = None  # the methods that follow may be lent its factors


def _methods(
    request: Request, start: Start | None, usual: Diagnosis, findings: Findings, *, hasty: bool = False
) -> Iterator[Step]:
    """One method after another, until one settles the problem."""
    options = request.context.options
    if obstacle := choice.obstacle_to(options.method, usual.prepared.device):
        findings.remark = f"The method {options.method} does not apply: {obstacle}. Use method='auto'."
        return
    for number, attempt in enumerate(choice.attempts(usual.prepared.device, start)):
        if number and findings.settled and not attempt.may_be_more_exact:
            return
        diagnosis = usual
        if attempt.switched:
            request.context.ledger.check_time()
            switched = dataclasses.replace(options, scale=not options.scale, presolve=not options.presolve)
            diagnosis = Diagnosis(prepare(request, switched, diagnosis.prepared.given.natural), findings)
            yield from _what_the_setup_shows(request, diagnosis, findings)
            if findings.is_final(options) or not diagnosis.prepared.device.n:
                return
        if attempt.is_trial:
            start = yield from first_order_trial(diagnosis.prepared, start, findings)
            if findings.settled:
                return
            continue
        begin = (findings.resumption() or start) if attempt.resumes else start
        most = _MOST_FOR_EXACTNESS if findings.settled else attempt.most_iterations
        step = method_step(attempt.method, diagnosis.prepared, begin, credit=attempt.credit, most_reports=most)
        if hasty and attempt.method == "interior_point":
            yield from diagnosis.accompany(step._replace(reports=_until_refused(step.reports)))
            return
        yield from diagnosis.accompany(step)
        if attempt.method == "first_order" or (findings.settled and _has_spared_a_costly_factor(attempt, step)):
            return  # all that could follow would factorise
        yield from leave_saddles(diagnosis, findings, attempt.credit)
        if options.may_polish and _needs_polish(request, findings, attempt.wants_polish):
            yield method_step("polish", diagnosis.prepared, findings.resumption(), credit=attempt.credit)
            yield from leave_saddles(diagnosis, findings, attempt.credit)
        if not findings.settled and attempt.method != "sifting" and not _nearly_solved(diagnosis.prepared, findings):
            yield from diagnosis.steps(attempt.credit)
        if findings.is_final(options):
            return


def _has_spared_a_costly_factor(attempt: choice.Attempt, step: Step) -> bool:
    device = step.prepared.device
    by_products = attempt.method == "dual_projection" and dual_projection.uses_cg(device)
    return by_products and not device.options.polish and device.options.may_factorize and is_worth_a_trial(device)


def _needs_polish(request: Request, findings: Findings, unpolished: bool) -> bool:
    """Whether the best point falls short and has not been polished, or only seems exact."""
    best, options = findings.best, request.context.options
    if best is None:
        return False
    if not findings.is_final(options):
        return unpolished
    in_doubt = has_cancelled(best.measures.objective + request.qp.f, best.measures.objective_terms)
    return options.wants_exact and best.status is Status.OPTIMAL and bool(in_doubt)


def _nearly_solved(prepared: Prepared, findings: Findings) -> bool:
    if findings.best is None:
        return False
    return measured(prepared.given.with_options(_SOLVABLE), findings.best.point).measures.error <= 1
