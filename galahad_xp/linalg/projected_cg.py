"""Minimise a quadratic on the null space of a working set, by projected preconditioned conjugate gradients.

See Gould, Hribar and Nocedal, "On the solution of equality constrained quadratic programming problems arising
in optimization" (2001).
"""

from __future__ import annotations

from typing import Generic, NamedTuple, TypeVar

from ..backends.device_qp import DeviceQP
from ..backends.fusion import Scalar, Vec, fused, peak, total
from ..model.types import Namespace
from .projection import Projected, Projector

# Curvature below this share of the products that sum to it, or of the squared length, is rounding.
_FLAT, _FLAT_NATURAL = 1e-12, 1e-18


class Direction(NamedTuple):
    """A direction of descent, with its image (Hs, As). Unless it is `curved`, the model falls along it for ever."""

    step: Vec
    image: Vec
    curved: bool
    converged: bool = False


_Number = TypeVar("_Number")


class _Measures(NamedTuple, Generic[_Number]):
    """What steers one iteration: scalars on the device, or the floats read from them."""

    product: _Number  # the gradient times its projection
    curvature: _Number
    flat: _Number  # the curvature that rounding could explain
    before: _Number  # the size of the projected gradient
    after: _Number  # and of the gradient after the step, which bounds it
    length: _Number


@fused
def _conjugate(xp: Namespace, projected: Projected, previous: Vec, previous_product: Scalar) -> Vec:
    return projected.step - total(xp, projected.gradient * projected.step) / previous_product * previous


@fused
def _advance(
    xp: Namespace, row: Vec, free: Vec, projected: Projected, search: Vec, search_image: Vec, step: Vec, image: Vec
) -> tuple[Vec, Vec, Vec, _Measures[Scalar]]:
    product = -total(xp, projected.gradient * projected.step)
    curvature = total(xp, search * search_image)
    flat = _FLAT * total(xp, xp.abs(search * search_image)) + _FLAT_NATURAL * total(xp, search * search)
    length = xp.where(curvature > flat, product / curvature, 0.0)
    gradient = free * (1 - row) * (projected.gradient + length * search_image)
    step = step + length * search
    before = peak(xp, xp.abs(free * projected.gradient))
    after = peak(xp, xp.abs(gradient))
    measures = _Measures(product, curvature, flat, before, after, peak(xp, xp.abs(step)))
    return step, image + length * search_image, gradient, measures


def projected_cg(
    qp: DeviceQP,
    projector: Projector,
    projected: Projected,
    *,
    target: float,
    longest: float,
    most: int,
    shift: float = 0.0,
) -> Direction:
    """Minimise r's + s'(H + shift * I)s/2 on the null space, from the projection of r.

    It stops when the projected gradient is down to `target`, the step is over `longest`, or after `most` iterations.
    """
    backend, search = qp.backend, projected.step
    step = image = backend.xp.zeros_like(search)
    for iteration in range(1, most + 1):
        qp.ledger.count_cg()
        search_image, _ = qp.products(search)
        if shift:
            search_image = search_image + shift * search
        next_step, next_image, gradient, on_device = _advance(
            backend, qp.terms.row, projector.free, projected, search, search_image, step, image
        )
        measured = _Measures(*backend.read(*on_device))
        if iteration > 1 and (measured.before <= target or not measured.product > 0):
            return Direction(step, image, True, measured.before <= target)
        if measured.product < 0:  # M is H, and has just lost its definiteness: this step climbs, and curves down
            return Direction(-search, -search_image, False)
        if not measured.curvature > measured.flat:
            return Direction(search, search_image, False)
        step, image = next_step, next_image
        if measured.after <= target or measured.length > longest or iteration == most:
            break
        projected = projector.reproject(gradient)
        search = _conjugate(backend, projected, search, on_device.product)
    return Direction(step, image, True, measured.after <= target)
