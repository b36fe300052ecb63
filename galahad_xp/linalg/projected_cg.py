"""Projected preconditioned conjugate gradients (Gould, Hribar and Nocedal, 2001)."""

from __future__ import annotations

from typing import NamedTuple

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


class _Signs(NamedTuple):
    product: Scalar  # the gradient times its projection
    curvature: Scalar
    flat: Scalar
    before: Scalar  # the size of the projected gradient
    after: Scalar  # and of the gradient after the step, which bounds it
    length: Scalar


@fused
def _conjugate(xp: Namespace, projected: Projected, previous: Vec, previous_product: Scalar) -> Vec:
    return projected.step - total(xp, projected.gradient * projected.step) / previous_product * previous


@fused
def _advance(
    xp: Namespace, row: Vec, free: Vec, projected: Projected, search: Vec, bent: Vec, step: Vec, image: Vec
) -> tuple[Vec, Vec, Vec, _Signs]:
    product, curvature = -total(xp, projected.gradient * projected.step), total(xp, search * bent)
    flat = _FLAT * total(xp, xp.abs(search * bent)) + _FLAT_NATURAL * total(xp, search * search)
    length = xp.where(curvature > flat, product / curvature, 0.0)
    gradient, step = free * (1 - row) * (projected.gradient + length * bent), step + length * search
    sizes = (peak(xp, xp.abs(part)) for part in (free * projected.gradient, gradient, step))
    return step, image + length * bent, gradient, _Signs(product, curvature, flat, *sizes)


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
        bent = qp.products(search)[0] + shift * search if shift else qp.products(search)[0]
        *moved, gradient, on_device = _advance(
            backend, qp.terms.row, projector.free, projected, search, bent, step, image
        )
        signs = _Signs(*backend.read(*on_device))
        if iteration > 1 and (signs.before <= target or not signs.product > 0):
            return Direction(step, image, True, signs.before <= target)
        if signs.product < 0:  # M is H, and has just lost its definiteness: this step climbs, and curves down
            return Direction(-search, -bent, False)
        if not signs.curvature > signs.flat:
            return Direction(search, bent, False)
        step, image = moved
        if signs.after <= target or signs.length > longest or iteration == most:
            break
        projected = projector.reproject(gradient)
        search = _conjugate(backend, projected, search, on_device.product)
    return Direction(step, image, True, signs.after <= target)
