"""What the iteration needs to know of H and A: their products, a step length for each unknown, and their norms.

For any positive weights p, the steps p / (|K| p) scale K = [H A'; A 0] to a norm of at most 1, by Schur's test. Equal
weights give the steps of Pock and Chambolle, "Diagonal preconditioning for first order primal-dual algorithms in convex
optimization" (2011). The iteration's error bound is least if each weight is the distance that its unknown has to go,
so the weights follow the distances that the unknowns have just gone.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import NamedTuple

from ...backends.device_qp import DeviceQP
from ...backends.fusion import Scalar, Vec, fused, total
from ...backends.host import patterns
from ...backends.host.tridiagonal import largest_eigenvalue
from ...linalg.lanczos import lanczos_steps
from ...model.types import Namespace

Product = Callable[[Vec], Vec]

# An unknown that stands still keeps this share of the usual weight, so that it can start again.
_LEAST_WEIGHT = 1e-3
# Lanczos approaches a norm from below. After this many steps it is nearly always within this factor.
_LANCZOS_STEPS, _MARGIN = 15, 1.05
# A residual this small beside the tridiagonal entries means that the Krylov space is used up.
_EXHAUSTED = 1e-6


class Products(NamedTuple):
    H: Product
    A: Product
    transposed: Product


def products_of(qp: DeviceQP, *, rough: bool) -> Products:
    """`rough` allows float32, where that is faster."""
    return Products(*(qp.backend.repeated_product(matrix, rough=rough) for matrix in (qp.H, qp.A, qp.A.T)))


class Split(NamedTuple):
    """H is the sum of a diagonal on the variables that it couples to no other, and the rest on those marked with 1."""

    curvature: Vec
    coupled: Vec
    is_separable: bool


def split_of(qp: DeviceQP) -> Split:
    backend = qp.backend
    if qp.H.is_operator:
        return Split(backend.full(qp.n, 0.0), backend.full(qp.n, 1.0), False)
    diagonal, others = patterns.diagonal_and_rest(qp.H.host)
    return Split(backend.upload(diagonal.clip(0) * (others == 0)), backend.upload(1.0 * (others > 0)), not others.any())


class Metric(NamedTuple):
    """`steps` are stacked. Scaled by their roots, the coupled part of H has at most `H_norm`, and A'A `A_norm`."""

    weights: Vec
    steps: Vec
    H_norm: float
    A_norm: float


@fused
def _steps(xp: Namespace, weights: Vec, direct_size: Vec, adjoint_size: Vec) -> Vec:
    size = direct_size + adjoint_size
    return weights / xp.where(size > 0, size, 1 / weights)


@fused
def _reweighted(xp: Namespace, row: Vec, weights: Vec, moved: Vec) -> Vec:
    """Halfway, in their logarithms, to the distances. Those are taken beside the others of their kind."""
    on_rows = total(xp, row * moved * moved) / xp.maximum(total(xp, row), 1.0)
    on_variables = total(xp, (1 - row) * moved * moved) / total(xp, 1 - row)
    usual = xp.where(row > 0, xp.sqrt(on_rows), xp.sqrt(on_variables))
    return xp.where(usual > 0, xp.sqrt(weights * (xp.abs(moved) / usual + _LEAST_WEIGHT)), weights)


@fused
def _squared_lengths(xp: Namespace, row: Vec, steps: Vec, moved: Vec) -> tuple[Scalar, Scalar]:
    squares = moved * moved / steps
    return total(xp, (1 - row) * squares), total(xp, row * squares)


def metric_for(qp: DeviceQP, products: Products, split: Split, weights: Vec) -> Metric:
    sums = qp.sums(weights)
    steps = _steps(qp.backend, weights, sums.direct_size, sums.adjoint_size)
    root = qp.backend.xp.sqrt(steps[: qp.n])
    H_norm, A_norm = 0.0, 1.0
    if not split.is_separable:
        on_coupled = split.coupled * root
        H_norm = _norm(qp, lambda x: on_coupled * products.H(on_coupled * x))
    if qp.m:
        A_norm = _norm(qp, lambda x: root * products.transposed(steps[qp.n :] * products.A(root * x)))
    return Metric(weights, steps, H_norm, A_norm)


def adapted(qp: DeviceQP, products: Products, split: Split, metric: Metric, moved: Vec) -> tuple[Metric, float]:
    """The metric for unknowns that have moved so far, and the factor for sigma that keeps the two kinds in balance."""
    backend, row = qp.backend, qp.terms.row
    new = metric_for(qp, products, split, _reweighted(backend, row, metric.weights, moved))
    before, after = (_squared_lengths(backend, row, steps, moved) for steps in (metric.steps, new.steps))
    primal, dual, new_primal, new_dual = backend.read(*before, *after)
    if not min(primal, dual, new_primal, new_dual) > 0:
        return new, 1.0
    return new, (new_primal / primal * dual / new_dual * metric.A_norm / new.A_norm) ** 0.5


def _norm(qp: DeviceQP, multiply: Product) -> float:
    start = qp.backend.random(qp.n, 0) - 0.5
    diagonal: list[float] = []
    off_diagonal: list[float] = []
    steps = lanczos_steps(qp.backend, multiply, lambda vector: (vector, vector), (start, start))
    for step in itertools.islice(steps, _LANCZOS_STEPS):
        qp.ledger.check_time()
        diagonal.append(step.diagonal)
        if not step.off_diagonal > _EXHAUSTED * max(diagonal):
            break
        off_diagonal.append(step.off_diagonal)
    return _MARGIN * largest_eigenvalue(diagonal, off_diagonal[: len(diagonal) - 1])
