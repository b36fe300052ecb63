"""Compile a traced formula with Numba."""

from __future__ import annotations

import functools
import math
import zlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..compiled import kernel, select
from .trace import COMMON_SYNTAX, REDUCTIONS, Node, Program, trace

_SYNTAX = COMMON_SYNTAX | {
    "not": "not {0}",
    "where": "select({0}, {1}, {2})",
    # As in NumPy, a NaN on either side wins.
    "maximum": "select(({0} > {1}) | ({0} != {0}), {0}, {1})",
    "minimum": "select(({0} < {1}) | ({0} != {0}), {0}, {1})",
}
_ACCUMULATE = {"sum": ("0.0", "add"), "max": ("-inf", "maximum"), "min": ("inf", "minimum")}


def _source(program: Program, batched: bool) -> str:
    def entry(node: Node, position: str) -> str:
        """An argument's entry. In a batch, an argument with one row is shared."""
        if node.op == "float":
            return f"a{node.index}"
        return f"a{node.index}[{f'row{node.index}, ' if batched else ''}{position}]"

    def result(block: str, node: Node, position: str) -> str:
        return f"{block}[{program.slots[node.index]}, {'member, ' if batched else ''}{position}]"

    def assign(node: Node, position: str) -> str:
        return f"{node} = {_SYNTAX[node.op].format(*node.inputs) if node.inputs else entry(node, position)}"

    arrays = [node.index for node in program.arguments if node.op != "float"]
    lines = [f"row{k} = member * (a{k}.shape[0] > 1)" for k in arrays if batched]
    for stage, step in enumerate(program.passes):
        known = (node for node in program.nodes if node.stage == stage and not node.is_vector)
        lines += [assign(node, "0") for node in known if node.op not in REDUCTIONS]
        lines += [f"{node} = {_ACCUMULATE[node.op][0]}" for node in step.reductions]
        loop = [f"{node} = {result('vectors', node, 'i')}" for node in step.reloaded]
        loop += [assign(node, "i") for node in step.body]
        loop += [f"{result('vectors', node, 'i')} = {node}" for node in step.stores]
        loop += [f"{n} = {_SYNTAX[_ACCUMULATE[n.op][1]].format(n, *n.inputs)}" for n in step.reductions]
        if loop:
            lines += ["for i in range(vectors.shape[-1]):", *(f"    {line}" for line in loop)]
    lines += [f"{result('scalars', node, '0')} = {node}" for node in program.scalars]
    if batched:
        lines = ["for member in range(vectors.shape[1]):", *(f"    {line}" for line in lines)]
    parameters = "".join(f"a{node.index}, " for node in program.arguments)
    return "\n    ".join([f"({parameters}vectors, scalars):", *lines])


@functools.cache
def _compiled(formula: Callable[..., Any], batched: bool) -> Callable[..., None]:
    source = _source(trace(formula), batched)
    # Numba caches by file and name: the formula's file, and a name that changes with the source.
    name = f"{formula.__name__}_{zlib.crc32(source.encode()):08x}"
    scope: dict[str, Any] = {"__name__": __name__, "inf": math.inf, "select": select}
    scope |= {"sqrt": math.sqrt, "log": math.log, "fabs": math.fabs}
    exec(compile(f"def {name}{source}", formula.__code__.co_filename, "exec"), scope)
    return kernel(scope[name])


def evaluate(formula: Callable[..., Any], arguments: Sequence[Any]) -> Any:
    program = trace(formula)
    flat = program.flatten(arguments)
    shape = flat[program.sizing_argument].shape
    batch = () if len(shape) == flat[program.telltale].ndim == 1 else program.batch_shape(flat)
    if batch:
        flat = [value if type(value) is float else _as_rows(value) for value in flat]
    vectors, scalars = np.empty((len(program.vectors), *batch, shape[-1])), np.empty((len(program.scalars), *batch, 1))
    _compiled(formula, bool(batch))(*flat, vectors, scalars)
    return program.rebuild([*vectors, *scalars])


def _as_rows(array: Any) -> Any:
    """One layout for every call, since each other would be compiled anew."""
    return np.ascontiguousarray(array if array.ndim > 1 else array[None])
