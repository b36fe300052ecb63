"""A differentiable, batched QP layer for PyTorch."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Unpack

from ..batch import solve_batch
from ..batch.result import BatchResult
from ..derivative.arguments import Place, Point
from ..derivative.dense import forces_on_bounds, solve_adjoints
from ..derivative.systems import Systems, hessian_gradient, jacobian_gradient
from ..model.interrupts import raising_on_ctrl_c
from ..model.options import OptionsBesideStart, check_choice
from ..model.result import Result
from ..model.types import Data

try:
    import torch
except ImportError as error:
    raise ImportError(f"this needs PyTorch: pip install 'galahad-xp[torch]' ({error})") from None

__all__ = ["QPLayer"]

# The axes of H, g, A, c_l, c_u, x_l and x_u in a single problem. One more is a batch axis.
_RANKS = (2, 1, 2, 1, 1, 1, 1)


class _BatchOptions(OptionsBesideStart, total=False):
    start: Data | Result | BatchResult
    memory_limit: float
    progress: bool | None
    executor: Any
    part_size: int | None


class _Solve(torch.autograd.Function):  # type: ignore[misc]
    """Gives x in the data's type, and then the parts of a `Point` for the backward pass. All have a batch axis."""

    @staticmethod
    def forward(layer: QPLayer, *data: torch.Tensor) -> tuple[torch.Tensor, ...]:
        with raising_on_ctrl_c():
            result = layer.result = solve_batch(*data, **layer.options)
        if layer.on_failure == "raise" and not result.success.all():
            k = int(result.success.argmin())
            raise RuntimeError(
                f"member {k} ended {result.status[k]}: {result.message[k]} on_failure='zero' would go on."
            )
        _, g, _, c_l, c_u, x_l, x_u = data
        x: torch.Tensor = result.x
        place = Place(x)
        point = Point(*map(place.returned, Point.of(result, place)))
        # An equality holds whatever its multiplier.
        if c_l is not None and c_u is not None:
            point = point._replace(held=point.held | (point.solved & (c_l == c_u)))
        if x_l is not None and x_u is not None:
            point = point._replace(free=point.free & (x_l != x_u))
        return x.to(g.dtype, copy=True), *point

    @staticmethod
    def setup_context(context: Any, inputs: tuple[Any, ...], outputs: tuple[torch.Tensor, ...]) -> None:
        layer, *data = inputs
        H, _, A, *_ = data
        _, *point = outputs
        context.mark_non_differentiable(*point)
        context.save_for_backward(H, A, *point)
        context.threads = layer.options.get("threads")
        context.shapes = [None if part is None else part.shape for part in data]

    @staticmethod
    def backward(context: Any, dx: torch.Tensor, *_: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        H, A, x, y, x_stat, c_stat, solved, free, held = context.saved_tensors
        p, q, forces = _Adjoint.apply(context.threads, H, A, free, held, torch.where(solved, dx, 0.0))
        # Members that share a matrix add to its gradient in one product.
        formulas: tuple[Callable[[], torch.Tensor], ...] = (
            lambda: hessian_gradient(x, p) if H.ndim > 2 else -(p.mT @ x + x.mT @ p) / 2,
            lambda: -p,
            lambda: jacobian_gradient(x, y, p, q) if A.ndim > 2 else y.mT @ p - q.mT @ x,
            lambda: torch.where(c_stat == -1, q, 0.0),
            lambda: torch.where(c_stat == 1, q, 0.0),
            lambda: torch.where(x_stat == -1, forces, 0.0),
            lambda: torch.where(x_stat == 1, forces, 0.0),
        )
        _, *wanted = context.needs_input_grad
        gradients = (
            formula().sum_to_size(shape).to(dx.dtype) if needed else None
            for formula, shape, needed in zip(formulas, context.shapes, wanted, strict=True)
        )
        return None, *gradients

    @staticmethod
    def vmap(info: Any, axes: tuple[int | None, ...], layer: QPLayer, *data: torch.Tensor) -> tuple[Any, int]:
        return _as_one_batch(partial(_Solve.apply, layer), info.batch_size, data, axes[1:], _RANKS), 0


class _Adjoint(torch.autograd.Function):  # type: ignore[misc]
    """Gives p, q and the forces on the bounds. Under `torch.func`, only a Function may read a tensor's memory."""

    @staticmethod
    def forward(threads: int | None, *parts: torch.Tensor) -> tuple[torch.Tensor, ...]:
        H, A, free, held, dx = parts
        place, n, m = Place(dx), dx.shape[-1], held.shape[-1]
        matrices = place.matrices("H", H, n, n), place.matrices("A", A, m, n)
        systems = Systems(
            *matrices, place.array("free", free) > 0, place.array("held", held) > 0, place.array("dx", dx)
        )
        adjoints = solve_adjoints(place.xp, systems, threads)
        forces = forces_on_bounds(place.xp, systems, adjoints)
        return tuple(map(place.returned, (adjoints[:, :n], adjoints[:, n:], forces)))

    @staticmethod
    def setup_context(context: Any, inputs: tuple[Any, ...], outputs: tuple[torch.Tensor, ...]) -> None:
        """There is no backward pass to prepare."""

    @staticmethod
    def backward(*_: object) -> None:
        raise RuntimeError("QPLayer has first derivatives only")

    @staticmethod
    def vmap(info: Any, axes: tuple[int | None, ...], threads: int | None, *parts: torch.Tensor) -> tuple[Any, int]:
        return _as_one_batch(partial(_Adjoint.apply, threads), info.batch_size, parts, axes[1:], (2, 2, 1, 1, 1)), 0


def _as_one_batch(
    function: Callable[..., tuple[torch.Tensor, ...]],
    copies: int,
    parts: Sequence[torch.Tensor | None],
    axes: Sequence[int | None],
    ranks: Sequence[int],
) -> tuple[torch.Tensor, ...]:
    """Call the function once, with the axis of `vmap` folded into the batch axis. It leads each of the results."""
    varying = {}
    for k, (part, axis, rank) in enumerate(zip(parts, axes, ranks, strict=True)):
        if part is not None and (axis is not None or part.ndim > rank):
            stack = part[None] if axis is None else part.movedim(axis, 0)
            missing_axes = (1,) * (rank + 2 - stack.ndim)
            varying[k] = stack.reshape(stack.shape[0], *missing_axes, *stack.shape[1:])
    members = max(stack.shape[1] for stack in varying.values())
    folded = list(parts)
    for k, stack in varying.items():
        folded[k] = stack.expand(copies, members, *stack.shape[2:]).flatten(0, 1)
    return tuple(output.unflatten(0, (copies, members)) for output in function(*folded))


class QPLayer(torch.nn.Module):  # type: ignore[misc]
    """`layer(H, g, A, c_l, c_u, x_l, x_u)` gives the solutions x, with gradients for every argument.

    Arguments are as for `solve_batch`: any may have a leading batch axis, and x has one if any does.
    H is made symmetric. See `galahad_xp.gradients` for degenerate points. If a member is not solved,
    `on_failure="raise"` raises, and "zero" returns its best point and gives it zero gradients.
    `layer.result` is the last `BatchResult`. Other keywords are options of `solve_batch`.
    It works under `torch.func.grad`, `vmap` and `jacrev`, and `vmap` makes one batch of all its calls.
    """

    def __init__(self, on_failure: str = "raise", **options: Unpack[_BatchOptions]) -> None:
        super().__init__()
        check_choice("on_failure", on_failure, ("raise", "zero"))
        self.on_failure = on_failure
        self.options = options
        self.result: BatchResult | None = None

    def forward(
        self,
        H: Data,
        g: torch.Tensor,
        A: Data = None,
        c_l: Data = None,
        c_u: Data = None,
        x_l: Data = None,
        x_u: Data = None,
    ) -> torch.Tensor:
        if not torch.is_tensor(g) or not g.is_floating_point():
            raise TypeError("g must be a floating-point tensor; it sets the type and the device of the answer")
        data = [
            None if part is None else torch.as_tensor(part, dtype=g.dtype, device=g.device)
            for part in (H, g, A, c_l, c_u, x_l, x_u)
        ]
        if data[0] is not None:
            data[0] = (data[0] + data[0].mT) / 2
        x, *_ = _Solve.apply(self, *data)
        is_batch = any(part is not None and part.ndim > rank for part, rank in zip(data, _RANKS, strict=True))
        return x if is_batch else x[0]
