"""Make a problem ready for a method."""

from __future__ import annotations

from .._native import kernels
from ..backends import select_backend
from ..backends.device_qp import Context, Convexity, DeviceQP
from ..backends.matrix import Matrices, Matrix
from ..linalg.convexity import Thrift, convexity_of
from ..model.arrays import Origin
from ..model.options import Options
from ..model.problem import QP
from ..model.types import Vector
from ..model.units import Units
from ..transforms.chain import Chain
from ..transforms.pipeline import Pipeline
from ..transforms.rough_units import rough_units_of
from ..transforms.scaling import Scaling
from ..transforms.units import natural_units
from .carryover import Carryover, Setup
from .steps import Prepared, Request

# In natural units, curvature this slight is rounding dust where H should have had zeros.
_DUST = 1e-14
# These methods may need no factor of their own, so the test of convexity should need none.
_THRIFT: dict[str, Thrift] = {"auto": "if_settled", "first_order": "always"}


def as_given(request: Request) -> Prepared:
    """The problem with no transform, for a judge alone."""
    qp = request.qp
    given = for_the_judge(qp, _own_units(qp), request.context, convex=False)
    return Prepared(given, given, Chain(qp))


def as_judged_in(natural: Units, request: Request) -> Prepared:
    """The same, for a problem that is known to be convex."""
    given = for_the_judge(request.qp, natural, request.context, convex=True)
    return Prepared(given, given, Chain(request.qp))


def for_the_kernel(request: Request) -> Prepared | None:
    """The problem with no transform, in rough units. None if H is plainly not definite."""
    qp, context, carryover = request.qp, request.context, request.carryover
    if carryover and carryover.for_the_kernel:
        device = carryover.for_the_kernel.with_vectors(qp, context)
    else:
        rough = rough_units_of(qp)
        if rough is None:
            return None
        natural = Units(rough, 1.0, solution_size=0.0)
        matrices = Matrices(qp.H, qp.A, context.backend, reused=carryover is not None)
        device = DeviceQP(qp, _own_units(qp), natural, context, matrices=matrices)
        if carryover:
            carryover.for_the_kernel = device
    return Prepared(device, device, Chain(qp))


def prepare(
    request: Request, options: Options | None = None, natural: Units | None = None, *, may_presolve: bool = False
) -> Prepared:
    """Transform the problem, and test its convexity. `options` and `natural` take the place of its own.

    `may_presolve` allows that where the options leave it open.
    """
    qp, carryover = request.qp, request.carryover
    context = request.context._replace(options=options) if options else request.context
    backend = context.backend
    with context.ledger.timing("setup"):
        if carryover:
            carryover.lend_analyses(backend)

        def find_units(qp: QP) -> Units:
            return natural_units(qp, backend)

        natural = natural or (carryover.units(qp, find_units) if carryover else find_units(qp))
        may_reuse = carryover is not None and context.options.has_the_usual_setup
        earlier = carryover.setup_in(natural) if carryover and may_reuse else None
        # Presolve depends on the vectors, so it would stand in the way of matrices that serve many solves.
        unasked = may_presolve and carryover is None
        pipeline = Pipeline(qp, natural, context.options, context.ledger, earlier and earlier.pipeline, unasked=unasked)
        if earlier and pipeline.reused:
            given, device = renewed(earlier.given, qp, context), renewed(earlier.device, pipeline.chain.qp, context)
        else:
            given, device = _for_judge_and_method(qp, natural, pipeline, context, carryover)
        if carryover:
            carryover.setup = Setup(pipeline, given, device) if may_reuse else None
    return Prepared(given, device, pipeline.chain, pipeline.farkas, pipeline.ray, pipeline.is_presolved)


def renewed(earlier: DeviceQP, qp: QP, context: Context) -> DeviceQP:
    return earlier.with_vectors(qp, Context(context.options, earlier.backend, context.ledger, context.measure))


def _for_judge_and_method(
    qp: QP, natural: Units, pipeline: Pipeline, context: Context, carryover: Carryover | None
) -> tuple[DeviceQP, DeviceQP]:
    reduced, backend = pipeline.chain.qp, context.backend
    matrices = Matrices(reduced.H, reduced.A, backend)
    variables, H = pipeline.standard_kept[: pipeline.standard.n], matrices.H
    is_presolved = reduced.n < variables.size
    if is_presolved:  # the verdict needs the convexity of the user's H, which is enough for what is left of it
        H = Matrix(Scaling(pipeline.standard, natural.of_terms(pipeline.standard_kept)).qp.H, backend)
    convexity = _convexity(H, variables, context.options, carryover)
    convex = convexity is not Convexity.REFUTED  # enough for a method to try; the judge asks for more
    if is_presolved and not convex:
        convex = not reduced.n or _tested(matrices.H, context.options) is not Convexity.REFUTED
    device = DeviceQP(reduced, pipeline.units, pipeline.natural, context, convex=convex, matrices=matrices)
    return for_the_judge(qp, natural, context, convex=convexity.holds, convexity=convexity), device


def _convexity(H: Matrix, variables: Vector, options: Options, carryover: Carryover | None) -> Convexity:
    """That of H, which is the user's on these variables. An earlier solve may have settled it."""
    if carryover and carryover.is_convex_on(variables):
        return carryover.convexity
    convexity = _tested(H, options) if variables.size else Convexity.PROVED
    if carryover and convexity.holds:
        carryover.convex_on = variables
        carryover.convexity = convexity
    return convexity


def _tested(H: Matrix, options: Options) -> Convexity:
    dust = _DUST if options.scale is True else 0.0
    slack, thrift = options.tuning.convexity_slack, _THRIFT.get(options.method)
    return convexity_of(H, slack, factorize=options.may_factorize, dust=dust, thrift=thrift)


def for_the_judge(
    qp: QP, natural: Units, context: Context, *, convex: bool, convexity: Convexity | None = None
) -> DeviceQP:
    """The user's problem where its data is: on the host, unless a matrix is on a GPU."""
    if context.backend.device != "cpu" and not qp.is_on_a_gpu():
        context = context._replace(backend=select_backend("cpu", Origin()))
    return DeviceQP(qp, _own_units(qp), natural, context, convex=convex, convexity=convexity)


def _own_units(qp: QP) -> Units:
    return Units(kernels.filled(qp.lower.size, 1.0), 1.0)
