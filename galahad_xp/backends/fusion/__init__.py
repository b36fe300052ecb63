"""Turn a plain array-API formula into one CPU loop or a few CUDA launches.

A function marked `@fused` is its own twin: a backend with no compiler just calls it. The others
trace it once. It may use elementwise operations and `total`, `peak` and `least`, and must not
branch on its arguments. Each is annotated `Vec`, `Scalar`, `float`, or a NamedTuple of the first two.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Concatenate, ParamSpec, TypeAlias, TypeVar

from ...model.types import Array, Mask, Namespace

if TYPE_CHECKING:
    from ..base import Backend

Vec: TypeAlias = Array  # float64 of shape (..., size), with one size for the whole call
Scalar: TypeAlias = Array  # float64 of shape (..., 1): one value for each member of a batch
Formula: TypeAlias = Callable[..., object]

_P = ParamSpec("_P")
_R = TypeVar("_R")

FORMULAS: list[Formula] = []  # all that have been imported, for the build and the tests


def fused(formula: Callable[Concatenate[Namespace, _P], _R]) -> Callable[Concatenate[Backend, _P], _R]:
    """`formula(xp, ...)` becomes a function of `(backend, ...)`."""
    FORMULAS.append(formula)

    @functools.wraps(formula)
    def run(backend: Backend, /, *arguments: object) -> _R:
        return backend.evaluate(formula, arguments)

    return run  # type: ignore[return-value]


def total(xp: Namespace, vector: Vec) -> Scalar:
    return xp.sum(vector, axis=-1, keepdims=True)


def peak(xp: Namespace, vector: Vec) -> Scalar:
    return xp.max(vector, axis=-1, keepdims=True)


def least(xp: Namespace, vector: Vec) -> Scalar:
    return xp.min(vector, axis=-1, keepdims=True)


def indicator(xp: Namespace, condition: Mask, like: Vec) -> Vec:
    """1.0 where the condition holds and 0.0 elsewhere."""
    return xp.where(condition, xp.ones_like(like), 0.0)
