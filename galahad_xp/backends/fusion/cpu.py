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


@functools.cache
def evaluator(formula: Callable[..., Any]) -> Callable[..., Any]:
    """The formula as a function of NumPy arrays. It is generated too: on small problems, generic glue costs most."""
    program = trace(formula)
    names = [f"a{k}" for k in range(len(program.grouped))]
    flat = ", ".join("*" * grouped + name for name, grouped in zip(names, program.grouped, strict=True))
    blocks = (("vectors", program.vectors), ("scalars", program.scalars))
    results = [f"{block}[{k}]" for block, nodes in blocks for k in range(len(nodes))]
    lines = [
        f"def evaluate({', '.join(names)}):",
        f"flat = ({flat},)",
        f"first = flat[{program.sizing_argument}]",
        f"if first.ndim > 1 or flat[{program.telltale}].ndim > 1: return in_batch(formula, flat)",
        f"vectors, scalars = empty(({len(program.vectors)}, first.size)), empty(({len(program.scalars)}, 1))",
        "single(*flat, vectors, scalars)",
        f"return {program.shaped(results)}",
    ]
    scope = program.kinds | {"empty": np.empty, "single": _compiled(formula, False), "in_batch": _in_batch, "formula": formula}
    exec("\n    ".join(lines), scope)
    return scope["evaluate"]


def _in_batch(formula: Callable[..., Any], flat: Sequence[Any]) -> Any:
    program = trace(formula)
    # One layout for every call, since each other would be compiled anew.
    flat = [value if type(value) is float else np.ascontiguousarray(value if value.ndim > 1 else value[None]) for value in flat]
    members, size = max(len(value) for value in flat if type(value) is not float), flat[program.sizing_argument].shape[1]
    vectors, scalars = np.empty((len(program.vectors), members, size)), np.empty((len(program.scalars), members, 1))
    _compiled(formula, True)(*flat, vectors, scalars)
    return program.rebuild([*vectors, *scalars])
