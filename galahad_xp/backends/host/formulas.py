"""Compile a traced formula with Numba."""

from __future__ import annotations

import functools
import math
import zlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..fusion import Formula
from ..fusion.trace import COMMON_SYNTAX, REDUCTIONS, Node, Program, trace
from .compiled import add_in_any_order, disjoint_kernel, from_rank, select, to_rank

_SYNTAX = COMMON_SYNTAX | {
    "not": "not {0}",
    "where": "select({0}, {1}, {2})",
    # As in NumPy, a NaN on either side wins.
    "maximum": "select(({0} > {1}) | ({0} != {0}), {0}, {1})",
    "minimum": "select(({0} < {1}) | ({0} != {0}), {0}, {1})",
}
# How a reduction r starts, takes in a value, and ends.
_ACCUMULATE = {
    "sum": ("0.0", "add_in_any_order({r}, {0})", "{r}"),
    "max": ("to_rank(-inf)", "select({r} > to_rank({0}), {r}, to_rank({0}))", "from_rank({r})"),
    "min": ("to_rank(-inf)", "select({r} > to_rank(-{0}), {r}, to_rank(-{0}))", "-from_rank({r})"),
}


def _source(program: Program, batched: bool) -> str:
    def entry(node: Node, position: str) -> str:
        """An argument's entry. In a batch, an argument with one row is shared."""
        if node.op == "float":
            return f"a{node.index}"
        return f"a{node.index}[{f'row{node.index}, ' if batched else ''}{position}]"

    def result(node: Node) -> str:
        slot, member = program.slots[node.index], "member, " if batched else ""
        return f"out{slot}[{member}i]" if node.is_vector else f"scalars[{slot}, {member}0]"

    def assign(node: Node, position: str) -> str:
        return f"{node} = {_SYNTAX[node.op].format(*node.inputs) if node.inputs else entry(node, position)}"

    arrays = [node.index for node in program.arguments if node.op != "float"]
    lines = [f"row{k} = member * (a{k}.shape[0] > 1)" for k in arrays if batched]
    for stage, step in enumerate(program.passes):
        known = (node for node in program.nodes if node.stage == stage and not node.is_vector)
        lines += [assign(node, "0") for node in known if node.op not in REDUCTIONS]
        lines += [f"r{node} = {_ACCUMULATE[node.op][0]}" for node in step.reductions]
        loop = [f"{node} = {result(node)}" for node in step.reloaded]
        loop += [assign(node, "i") for node in step.body]
        loop += [f"{result(node)} = {node}" for node in step.stores]
        loop += [f"r{n} = {_ACCUMULATE[n.op][1].format(*n.inputs, r=f'r{n}')}" for n in step.reductions]
        if loop:
            lines += [f"for i in range(a{program.sizing_argument}.shape[-1]):", *(f"    {line}" for line in loop)]
        lines += [f"{node} = {_ACCUMULATE[node.op][2].format(r=f'r{node}')}" for node in step.reductions]
    lines += [f"{result(node)} = {node}" for node in program.scalars]
    if batched:
        lines = ["for member in range(scalars.shape[1]):", *(f"    {line}" for line in lines)]
    parameters = "".join(f"a{node.index}, " for node in program.arguments)
    parameters += "".join(f"out{k}, " for k in range(len(program.vectors)))
    return "\n    ".join([f"({parameters}scalars):", *lines])


@functools.cache
def _compiled(formula: Formula, batched: bool) -> Callable[..., None]:
    source = _source(trace(formula), batched)
    # Numba caches by file and name: the formula's file, and a name that changes with the source.
    name = f"{formula.__name__}_{zlib.crc32(source.encode()):08x}"
    scope: dict[str, Any] = {"__name__": __name__, "inf": math.inf, "select": select}
    scope |= {"add_in_any_order": add_in_any_order, "to_rank": to_rank, "from_rank": from_rank}
    scope |= {"sqrt": math.sqrt, "log": math.log, "fabs": math.fabs}
    exec(compile(f"def {name}{source}", formula.__code__.co_filename, "exec"), scope)
    return disjoint_kernel(scope[name])


@functools.cache
def evaluator(formula: Formula) -> Callable[..., Any]:
    """The formula as a function of NumPy arrays. It is generated too: on small problems, generic glue costs most."""
    program = trace(formula)
    names = [f"a{k}" for k in range(len(program.grouped))]
    flat = ", ".join(f"*{name}" if grouped else name for name, grouped in zip(names, program.grouped, strict=True))
    outputs = [f"out{k}" for k in range(len(program.vectors))]
    results = outputs + [f"scalars[{k}]" for k in range(len(program.scalars))]
    lines = [
        f"def evaluate({', '.join(names)}):",
        f"flat = ({flat},)",
        f"first = flat[{program.sizing_argument}]",
        f"if first.ndim > 1 or flat[{program.second_vector}].ndim > 1: return in_batch(formula, flat)",
        *(f"{output} = empty(first.size)" for output in outputs),
        f"scalars = empty(({len(program.scalars)}, 1))",
        f"single(*flat, {', '.join([*outputs, 'scalars'])})",
        f"return {program.shaped(results)}",
    ]
    scope: dict[str, Any] = program.kinds | {
        "empty": np.empty,
        "single": _compiled(formula, False),
        "in_batch": _in_batch,
        "formula": formula,
    }
    exec("\n    ".join(lines), scope)
    return scope["evaluate"]


def _in_batch(formula: Formula, flat: Sequence[Any]) -> object:
    program = trace(formula)
    # One layout for every call, since each other would be compiled anew.
    flat = [
        value if type(value) is float else np.ascontiguousarray(value if value.ndim > 1 else value[None])
        for value in flat
    ]
    members = max(len(value) for value in flat if type(value) is not float)
    size = flat[program.sizing_argument].shape[1]
    vectors = np.empty((len(program.vectors), members, size))
    scalars = np.empty((len(program.scalars), members, 1))
    _compiled(formula, True)(*flat, *vectors, scalars)
    return program.rebuild([*vectors, *scalars])
